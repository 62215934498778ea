/* Makes a kernel a generalised ufunc, so that numpy checks shapes, casts and broadcasts. */
#include "kernels.h"

#include <fenv.h>

#define MAX_ENTRIES 36

typedef struct {
  int rows, columns;
  npy_intp down, across; /* strides in bytes */
  int packed;
} Layout;

static double *entry(char *start, const Layout *layout, int row, int column) {
  return (double *)(start + row * layout->down + column * layout->across);
}

static void loop(char **arrays, const npy_intp *sizes, const npy_intp *strides, void *data) {
  const Kernel *kernel = data;
  const int count = kernel->inputs + kernel->outputs;
  const npy_intp *inner = strides + count, width = sizeof(double);
  Layout layouts[MAX_OPERANDS];
  for (int k = 0; k < count; k++) {
    const int *shape = kernel->shapes[k];
    Layout *l = &layouts[k];
    l->rows = shape[0] ? shape[0] : 1;
    l->columns = shape[1] ? shape[1] : 1;
    l->down = shape[0] ? *inner++ : width;
    l->across = shape[1] ? *inner++ : width;
    l->packed = l->across == width && l->down == width * l->columns;
  }
  double copies[MAX_OPERANDS][MAX_ENTRIES], *operands[MAX_OPERANDS];
  for (npy_intp n = 0; n < sizes[0]; n++) {
    for (int k = 0; k < count; k++) {
      const Layout *l = &layouts[k];
      char *start = arrays[k] + n * strides[k];
      operands[k] = l->packed ? (double *)start : copies[k];
      for (int i = 0; !l->packed && k < kernel->inputs && i < l->rows; i++)
        for (int j = 0; j < l->columns; j++) copies[k][i * l->columns + j] = *entry(start, l, i, j);
    }
    kernel->function(operands);
    for (int k = kernel->inputs; k < count; k++) {
      const Layout *l = &layouts[k];
      for (int i = 0; !l->packed && i < l->rows; i++)
        for (int j = 0; j < l->columns; j++)
          *entry(arrays[k] + n * strides[k], l, i, j) = copies[k][i * l->columns + j];
    }
  }
  feclearexcept(FE_ALL_EXCEPT); /* NaN stands for an unknown pose, and is no cause for a warning */
}

PyObject *as_ufunc(const Kernel *kernel) {
  static PyUFuncGenericFunction loops[] = {loop};
  static char types[MAX_OPERANDS] = {NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE,
                                     NPY_DOUBLE, NPY_DOUBLE, NPY_DOUBLE};
  char signature[16 * MAX_OPERANDS], *end = signature;
  for (int k = 0; k < kernel->inputs + kernel->outputs; k++) {
    const int *shape = kernel->shapes[k];
    end += sprintf(end, "%s(", k == kernel->inputs ? "->" : k ? "," : "");
    if (shape[0]) end += sprintf(end, "%d", shape[0]);
    if (shape[1]) end += sprintf(end, ",%d", shape[1]);
    end += sprintf(end, ")");
  }
  void **data = PyMem_RawMalloc(sizeof *data); /* numpy keeps it for the life of the process */
  if (!data) return PyErr_NoMemory();
  *data = (void *)kernel;
  return PyUFunc_FromFuncAndDataAndSignature(loops, data, types, 1, kernel->inputs, kernel->outputs,
                                             PyUFunc_None, kernel->name, NULL, 0, signature);
}
