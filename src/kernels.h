/* Shared by the files of the extension module cord_ros._kernels. */
#pragma once

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#define NPY_NO_DEPRECATED_API NPY_1_21_API_VERSION
#define NPY_TARGET_VERSION NPY_1_21_API_VERSION
#define PY_ARRAY_UNIQUE_SYMBOL cord_array_api
#define PY_UFUNC_UNIQUE_SYMBOL cord_ufunc_api
#ifndef IMPORTS_NUMPY
#define NO_IMPORT_ARRAY
#define NO_IMPORT_UFUNC
#endif
#include <numpy/arrayobject.h>
#include <numpy/ufuncobject.h>

#define MAX_OPERANDS 6
#define DRAWS 32 /* as in bootstrap.py */

/* Compiled twice, and chosen by the processor at load time. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define WIDE __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define WIDE
#endif

/* A function of one batch entry. Operands are row-major, and the outputs follow the inputs. */
typedef struct {
  const char *name;
  void (*function)(double *const *operands);
  int inputs, outputs;
  int shapes[MAX_OPERANDS][2]; /* {0, 0} is a scalar and {n, 0} a vector */
} Kernel;

extern const Kernel KERNELS[]; /* ends with a null name */

void range_wrench(double *const *operands);
void range_stiffness(double *const *operands);

PyObject *as_ufunc(const Kernel *kernel);
PyObject *analyse(PyObject *module, PyObject *arguments);
PyObject *load(PyObject *module, PyObject *arguments);
PyObject *factorise(PyObject *module, PyObject *arguments);
PyObject *selected_inverse(PyObject *module, PyObject *arguments);
PyObject *solve(PyObject *module, PyObject *arguments);
PyObject *components(PyObject *module, PyObject *arguments);
PyObject *scatter(PyObject *module, PyObject *arguments);
PyObject *accumulate_steps(PyObject *module, PyObject *arguments);
PyObject *drawn_forces(PyObject *module, PyObject *arguments);
PyObject *drawn_residuals(PyObject *module, PyObject *arguments);
PyObject *offsets(PyObject *module, PyObject *arguments);
PyObject *given(PyObject *module, PyObject *arguments);
PyObject *projected(PyObject *module, PyObject *arguments);
PyObject *normal_equations(PyObject *module, PyObject *arguments);
PyObject *unpack(PyObject *module, PyObject *arguments);

/* The data of a contiguous array of this type and size; else null, with an exception set. */
void *data_of(PyObject *array, int type, npy_intp size);
/* The same for an array of rows, each from `low` up to `high`. */
const npy_int64 *rows_of(PyObject *array, npy_intp count, npy_intp low, npy_intp high);
/* A new array of vectors, or of matrices if they have columns; null if an exception is set. */
PyObject *zeros(npy_intp count, npy_intp rows, npy_intp columns, double **data);
