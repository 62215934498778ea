/* The edges' stiffness on the coarse level's knots: the twin of coarse.py's _segment_sums. */
#include "kernels.h"
#include "se3.h"

static void add_edge(double *sum, const double *relative, const double *stiffness,
                     const double *src, const double *dst) {
  double carry[36], moved[72], strain[144], stress[144];
  se3_inverse_adjoint(carry, relative);
  product(moved, carry, src, 6, 6, 12);
  for (int i = 0; i < 6; i++)
    for (int j = 0; j < 12; j++) {
      strain[24 * i + j] = -moved[12 * i + j];
      strain[24 * i + 12 + j] = dst[12 * i + j];
    }
  product(stress, stiffness, strain, 6, 6, 24);
  accumulate(sum, 1.0, strain, 1, 24, stress, 24, 6, 24);
}

PyObject *segment_sums(PyObject *module, PyObject *arguments) {
  PyObject *relative_in, *stiffness_in, *prolongation_in, *ends_in, *groups_in;
  Py_ssize_t count;
  if (!PyArg_ParseTuple(arguments, "OOOOOn", &relative_in, &stiffness_in, &prolongation_in,
                        &ends_in, &groups_in, &count))
    return NULL;
  const npy_intp edges = PyArray_Size(groups_in), poses = PyArray_Size(prolongation_in) / 72;
  const double *relative = data_of(relative_in, NPY_DOUBLE, 16 * edges);
  const double *stiffness = data_of(stiffness_in, NPY_DOUBLE, 36 * edges);
  const double *prolongation = data_of(prolongation_in, NPY_DOUBLE, 72 * poses);
  const npy_int64 *ends = data_of(ends_in, NPY_INT64, 2 * edges);
  const npy_int64 *groups = data_of(groups_in, NPY_INT64, edges);
  if (PyErr_Occurred()) return NULL;
  for (npy_intp e = 0; e < 2 * edges; e++)
    if (ends[e] < 0 || ends[e] >= poses || groups[e / 2] < 0 || groups[e / 2] >= count)
      return PyErr_Format(PyExc_IndexError, "edge %zd is out of range", (Py_ssize_t)e / 2);

  npy_intp shape[] = {count, 24, 24};
  PyObject *result = PyArray_ZEROS(3, shape, NPY_DOUBLE, 0);
  if (!result) return NULL;
  double *sums = PyArray_DATA((PyArrayObject *)result);
  Py_BEGIN_ALLOW_THREADS;
  for (npy_intp e = 0; e < edges; e++)
    add_edge(sums + 576 * groups[e], relative + 16 * e, stiffness + 36 * e,
             prolongation + 72 * ends[2 * e], prolongation + 72 * ends[2 * e + 1]);
  Py_END_ALLOW_THREADS;
  return result;
}
