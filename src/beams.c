/* Poses that follow their knots as beams do. Each is named after its numpy twin. */
#include "kernels.h"
#include "se3.h"

PyObject *offsets(PyObject *module, PyObject *arguments) {
  PyObject *in[5];
  if (!PyArg_ParseTuple(arguments, "OOOOO", in, in + 1, in + 2, in + 3, in + 4)) return NULL;
  const npy_intp count = PyArray_Size(in[0]), bodies = PyArray_Size(in[1]);
  const npy_intp knots = PyArray_Size(in[4]) / 6;
  const npy_int64 *rows = rows_of(in[0], count, 0, bodies), *knot = data_of(in[1], NPY_INT64, bodies);
  const double *give = data_of(in[2], NPY_DOUBLE, 36 * bodies);
  const double *detail = data_of(in[3], NPY_DOUBLE, 16 * bodies);
  const double *tension = data_of(in[4], NPY_DOUBLE, 6 * knots);
  double *poses, twist[6], bend[16];
  PyObject *result = zeros(count, 4, 4, &poses);
  for (npy_intp k = 0; result && k < count; k++) {
    const npy_int64 row = rows[k];
    if (knot[row] < 0 || knot[row] >= knots) {
      Py_DECREF(result);
      return PyErr_Format(PyExc_IndexError, "row %zd has no knot", (Py_ssize_t)row);
    }
    product(twist, give + 36 * row, tension + 6 * knot[row], 6, 6, 1);
    se3_exp(bend, twist);
    product(poses + 16 * k, bend, detail + 16 * row, 4, 4, 4);
  }
  return result;
}

PyObject *given(PyObject *module, PyObject *arguments) {
  PyObject *in[3];
  if (!PyArg_ParseTuple(arguments, "OOO", in, in + 1, in + 2)) return NULL;
  const npy_intp count = PyArray_Size(in[0]), bodies = PyArray_Size(in[1]) / 36;
  const npy_int64 *rows = rows_of(in[0], count, 0, bodies);
  const double *give = data_of(in[1], NPY_DOUBLE, 36 * bodies);
  const double *wrenches = data_of(in[2], NPY_DOUBLE, 6 * count);
  double *twists;
  PyObject *result = zeros(count, 6, 0, &twists);
  for (npy_intp k = 0; result && k < count; k++)
    product(twists + 6 * k, give + 36 * rows[k], wrenches + 6 * k, 6, 6, 1);
  return result;
}

/* One edge's blocks. `src` is null for a prior. */
WIDE static void project(double *blocks, const npy_int64 *slots, const double *relative,
                         const double *stiffness, const double *src, const double *dst) {
  double jacobians[4][36], forces[4][36], back[36];
  const int first = src ? 0 : 2;
  se3_inverse_adjoint(back, relative);
  for (int i = 0; i < 36; i++) back[i] = -back[i];
  for (int k = first; k < 2; k++) product(jacobians[k], back, src + 36 * k, 6, 6, 6);
  memcpy(jacobians[2], dst, sizeof(double[72]));
  for (int k = first; k < 4; k++) product(forces[k], stiffness, jacobians[k], 6, 6, 6);
  for (int k = first; k < 4; k++)
    for (int l = first; l < 4; l++)
      if (slots[4 * k + l] >= 0)
        accumulate(blocks + 36 * slots[4 * k + l], 1.0, jacobians[k], 1, 6, forces[l], 6, 6, 6);
}

PyObject *projected(PyObject *module, PyObject *arguments) {
  PyObject *in[6];
  Py_ssize_t size;
  if (!PyArg_ParseTuple(arguments, "OOOOOOn", in, in + 1, in + 2, in + 3, in + 4, in + 5, &size))
    return NULL;
  const npy_intp count = PyArray_Size(in[0]), ends = PyArray_Size(in[5]) / 72;
  const npy_int64 *src = rows_of(in[0], count, -1, ends), *dst = rows_of(in[1], count, 0, ends);
  const npy_int64 *slots = rows_of(in[2], 16 * count, -1, size);
  const double *relative = data_of(in[3], NPY_DOUBLE, 16 * count);
  const double *stiffness = data_of(in[4], NPY_DOUBLE, 36 * count);
  const double *shares = data_of(in[5], NPY_DOUBLE, 72 * ends);
  double *blocks;
  PyObject *result = zeros(size, 6, 6, &blocks);
  for (npy_intp e = 0; result && e < count; e++)
    project(blocks, slots + 16 * e, relative + 16 * e, stiffness + 36 * e,
            src[e] < 0 ? NULL : shares + 72 * src[e], shares + 72 * dst[e]);
  return result;
}
