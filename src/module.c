/* Compiled twins of the numpy functions that a step spends its time in: see compiled.py. */
#define IMPORTS_NUMPY
#include "kernels.h"

void *data_of(PyObject *object, int type, npy_intp size) {
  PyArrayObject *array = (PyArrayObject *)object;
  if (PyErr_Occurred()) return NULL;
  if (PyArray_Check(object) && PyArray_EquivTypenums(PyArray_TYPE(array), type) &&
      PyArray_ISCARRAY_RO(array) && PyArray_SIZE(array) == size)
    return PyArray_DATA(array);
  PyErr_SetString(PyExc_ValueError, "an array has the wrong type, layout or size");
  return NULL;
}

PyObject *zeros(npy_intp count, npy_intp rows, npy_intp columns, double **data) {
  npy_intp shape[] = {count, rows, columns};
  PyObject *array = PyErr_Occurred() ? NULL : PyArray_ZEROS(columns ? 3 : 2, shape, NPY_DOUBLE, 0);
  *data = array ? PyArray_DATA((PyArrayObject *)array) : NULL;
  return array;
}

const npy_int64 *rows_of(PyObject *array, npy_intp count, npy_intp low, npy_intp high) {
  const npy_int64 *rows = data_of(array, NPY_INT64, count);
  for (npy_intp e = 0; rows && e < count; e++)
    if (rows[e] < low || rows[e] >= high)
      return (void *)PyErr_Format(PyExc_IndexError, "row %zd is out of range", (Py_ssize_t)e);
  return rows;
}

static PyMethodDef METHODS[] = {
    {"analyse", analyse, METH_VARARGS, NULL},
    {"load", load, METH_VARARGS, NULL},
    {"factorise", factorise, METH_VARARGS, NULL},
    {"selected_inverse", selected_inverse, METH_VARARGS, NULL},
    {"solve", solve, METH_VARARGS, NULL},
    {"linear_components", components, METH_VARARGS, NULL},
    {"arrays_scatter", scatter, METH_VARARGS, NULL},
    {"chains_accumulate_steps", accumulate_steps, METH_VARARGS, NULL},
    {"bootstrap_drawn_forces", drawn_forces, METH_VARARGS, NULL},
    {"bootstrap_drawn_residuals", drawn_residuals, METH_VARARGS, NULL},
    {"state_offsets", offsets, METH_VARARGS, NULL},
    {"state_given", given, METH_VARARGS, NULL},
    {"coarse_mass_projected", projected, METH_VARARGS, NULL},
    {"rigid_normal_equations", normal_equations, METH_VARARGS, NULL},
    {"entries_unpack", unpack, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "cord_ros._kernels", .m_size = -1,
                             .m_methods = METHODS};

PyMODINIT_FUNC PyInit__kernels(void) {
  import_array();
  import_umath();
  PyObject *module = PyModule_Create(&MODULE);
  for (const Kernel *kernel = KERNELS; module && kernel->name; kernel++) {
    PyObject *ufunc = as_ufunc(kernel);
    if (PyModule_AddObjectRef(module, kernel->name, ufunc) < 0) Py_CLEAR(module);
    Py_XDECREF(ufunc);
  }
  return module;
}
