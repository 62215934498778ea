/* L D L' of a sparse symmetric matrix of 6 x 6 blocks, without pivoting.

   The caller owns the factor: a block for each place of the pattern, each one transposed. A
   diagonal block holds D on its diagonal, in place of L's ones. */
#include "dense.h"
#include "pattern.h"

#define B 6
#define BLOCK (B * B)

/* Scalar elimination within one block column. False at a pivot that is zero or not a number. */
INLINE int eliminate(double *blocks, npy_intp count) {
  double inverse[B];
  for (int i = 0; i < B; i++) {
    const double pivot = blocks[i * (B + 1)];
    if (!(fabs(pivot) > 0)) return 0;
    inverse[i] = 1.0 / pivot;
    for (int j = i + 1; j < B; j++) {
      const double share = blocks[i * B + j] / pivot;
      for (int l = j; l < B; l++) blocks[j * B + l] -= share * blocks[i * B + l];
      blocks[i * B + j] = share;
    }
  }
  for (double *block = blocks + BLOCK; block < blocks + BLOCK * count; block += BLOCK)
    for (int i = 0; i < B; i++) {
      for (int j = i + 1; j < B; j++)
        for (int l = 0; l < B; l++) block[j * B + l] -= blocks[i * B + j] * block[i * B + l];
      for (int l = 0; l < B; l++) block[i * B + l] *= inverse[i];
    }
  return 1;
}

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));

/* out -= a' b. Nearly all of a factorisation's time is here. */
INLINE void subtract_product(double *restrict out, const double *a, const double *b) {
  Four left[B];
  Two right[B];
  for (int i = 0; i < B; i++) left[i] = *(Four *)(out + B * i), right[i] = *(Two *)(out + B * i + 4);
  for (int l = 0; l < B; l++) {
    const Four x = *(const Four *)(b + B * l);
    const Two y = *(const Two *)(b + B * l + 4);
    for (int i = 0; i < B; i++) left[i] -= a[B * l + i] * x, right[i] -= a[B * l + i] * y;
  }
  for (int i = 0; i < B; i++) *(Four *)(out + B * i) = left[i], *(Two *)(out + B * i + 4) = right[i];
}

/* Columns from `k` on, until `budget` products are spent. Returns the next, or -1 if singular. */
WIDE static int decompose(const Pattern *p, double *blocks, int k, double budget) {
  for (; k < p->size && budget > 0; k++) {
    const npy_intp first = p->starts[k], end = p->starts[k + 1];
    const double *diagonal = blocks + BLOCK * first;
    if (!eliminate(blocks + BLOCK * first, end - first)) return -1;
    for (npy_intp a = first + 1; a < end; a++) {
      double scaled[BLOCK];
      for (int i = 0; i < B; i++)
        for (int j = 0; j < B; j++)
          scaled[B * i + j] = diagonal[i * (B + 1)] * blocks[BLOCK * a + B * i + j];
      npy_intp target = p->starts[p->rows[a]];
      for (npy_intp b = a; b < end; b++, target++) {
        while (p->rows[target] < p->rows[b]) target++;
        subtract_product(blocks + BLOCK * target, scaled, blocks + BLOCK * b);
      }
    }
    budget -= 0.5 * (end - first) * (end - first + 1);
  }
  return k;
}

/* `x` is (size, 6, width): each block of L is read once for all the right-hand sides. */
INLINE void substitute(const Pattern *p, const double *blocks, double *x, const int width) {
  for (int k = 0; k < p->size; k++) {
    const double *diagonal = blocks + BLOCK * p->starts[k];
    double *own = x + (npy_intp)B * width * p->original[k];
    for (int i = 0; i < B; i++)
      for (int j = i + 1; j < B; j++)
        for (int c = 0; c < width; c++) own[j * width + c] -= diagonal[i * B + j] * own[i * width + c];
    for (npy_intp a = p->starts[k] + 1; a < p->starts[k + 1]; a++)
      accumulate(x + (npy_intp)B * width * p->original[p->rows[a]], -1.0, blocks + BLOCK * a, 1, B,
                 own, B, B, width);
    for (int i = 0; i < B; i++)
      for (int c = 0; c < width; c++) own[i * width + c] /= diagonal[i * (B + 1)];
  }
  for (int k = p->size - 1; k >= 0; k--) {
    const double *diagonal = blocks + BLOCK * p->starts[k];
    double *own = x + (npy_intp)B * width * p->original[k];
    for (npy_intp a = p->starts[k] + 1; a < p->starts[k + 1]; a++)
      accumulate(own, -1.0, blocks + BLOCK * a, B, 1,
                 x + (npy_intp)B * width * p->original[p->rows[a]], B, B, width);
    for (int i = B - 1; i >= 0; i--)
      for (int j = i + 1; j < B; j++)
        for (int c = 0; c < width; c++) own[i * width + c] -= diagonal[i * B + j] * own[j * width + c];
  }
}

WIDE static void substitute_any(const Pattern *p, const double *blocks, double *x, int width) {
  if (width == 1) substitute(p, blocks, x, 1);
  else if (width == B) substitute(p, blocks, x, B);
  else if (width == DRAWS) substitute(p, blocks, x, DRAWS);
  else substitute(p, blocks, x, width);
}

static double *factor_of(PyObject *blocks, const Pattern *p) {
  return p ? data_of(blocks, NPY_DOUBLE, BLOCK * p->starts[p->size]) : NULL;
}

PyObject *load(PyObject *module, PyObject *arguments) {
  PyObject *capsule, *diagonal_in, *across_in;
  if (!PyArg_ParseTuple(arguments, "OOO", &capsule, &diagonal_in, &across_in)) return NULL;
  const Pattern *p = PyCapsule_GetPointer(capsule, PATTERN);
  if (!p) return NULL;
  const double *diagonal = data_of(diagonal_in, NPY_DOUBLE, (npy_intp)BLOCK * p->size);
  const double *across = data_of(across_in, NPY_DOUBLE, BLOCK * p->edges);
  npy_intp shape[] = {p->starts[p->size], B, B};
  PyObject *result = PyErr_Occurred() ? NULL : PyArray_EMPTY(3, shape, NPY_DOUBLE, 0);
  if (!result) return NULL;
  double *blocks = PyArray_DATA((PyArrayObject *)result);
  memset(blocks, 0, PyArray_NBYTES((PyArrayObject *)result)); /* faults in each page only once */
  for (npy_intp i = 0; i < p->size; i++)
    memcpy(blocks + BLOCK * p->starts[p->position[i]], diagonal + BLOCK * i, sizeof(double[BLOCK]));
  for (npy_intp e = 0; e < p->edges; e++) {
    double *block = blocks + BLOCK * (p->slots[e] / 2);
    const int down = p->slots[e] % 2 ? 1 : B, along = p->slots[e] % 2 ? B : 1;
    for (int i = 0; i < B; i++)
      for (int j = 0; j < B; j++) block[i * down + j * along] += across[BLOCK * e + B * i + j];
  }
  return result;
}

PyObject *factorise(PyObject *module, PyObject *arguments) {
  PyObject *capsule, *blocks_in;
  int column;
  double budget;
  if (!PyArg_ParseTuple(arguments, "OOid", &capsule, &blocks_in, &column, &budget)) return NULL;
  const Pattern *p = PyCapsule_GetPointer(capsule, PATTERN);
  double *blocks = factor_of(blocks_in, p);
  if (!blocks) return NULL;
  if (column < 0) return PyErr_Format(PyExc_IndexError, "the column is negative");
  Py_BEGIN_ALLOW_THREADS; /* TF is published meanwhile */
  column = decompose(p, blocks, column, budget);
  Py_END_ALLOW_THREADS;
  if (column < 0) return PyErr_Format(PyExc_RuntimeError, "the matrix is singular");
  return PyLong_FromLong(column);
}

PyObject *solve(PyObject *module, PyObject *arguments) {
  PyObject *capsule, *blocks_in, *right;
  int width;
  if (!PyArg_ParseTuple(arguments, "OOOi", &capsule, &blocks_in, &right, &width)) return NULL;
  const Pattern *p = PyCapsule_GetPointer(capsule, PATTERN);
  const double *blocks = factor_of(blocks_in, p);
  if (!blocks) return NULL;
  PyObject *result = PyArray_FROM_OTF(right, NPY_DOUBLE, NPY_ARRAY_CARRAY | NPY_ARRAY_ENSURECOPY);
  double *x = result ? data_of(result, NPY_DOUBLE, (npy_intp)B * p->size * width) : NULL;
  if (!x) {
    Py_XDECREF(result);
    return NULL;
  }
  Py_BEGIN_ALLOW_THREADS;
  substitute_any(p, blocks, x, width);
  Py_END_ALLOW_THREADS;
  return result;
}

/* x = L'^-1 x, for the unit triangle of a diagonal block. */
INLINE void unwind(const double *diagonal, double *x) {
  for (int i = B - 1; i >= 0; i--)
    for (int j = i + 1; j < B; j++)
      for (int c = 0; c < B; c++) x[i * B + c] -= diagonal[i * B + j] * x[j * B + c];
}

/* Takahashi's recurrence: the inverse's blocks at the places of the factor. `z` begins as zeros. */
WIDE static void invert(const Pattern *p, const double *blocks, double *z) {
  for (int k = p->size - 1; k >= 0; k--) {
    const npy_intp first = p->starts[k], end = p->starts[k + 1];
    const double *diagonal = blocks + BLOCK * first;
    for (npy_intp a = first + 1; a < end; a++) {
      npy_intp place = p->starts[p->rows[a]];
      for (npy_intp b = a; b < end; b++, place++) {
        while (p->rows[place] < p->rows[b]) place++;
        const double *known = z + BLOCK * place;
        accumulate(z + BLOCK * b, -1.0, blocks + BLOCK * a, B, 1, known, B, B, B);
        if (b == a) continue;
        double mirrored[BLOCK];
        for (int i = 0; i < BLOCK; i++) mirrored[i] = known[i % B * B + i / B];
        accumulate(z + BLOCK * a, -1.0, blocks + BLOCK * b, B, 1, mirrored, B, B, B);
      }
    }
    double own[BLOCK] = {0};
    for (int i = 0; i < B; i++) own[i * (B + 1)] = 1.0 / diagonal[i * (B + 1)];
    unwind(diagonal, own);
    for (npy_intp a = first + 1; a < end; a++) {
      unwind(diagonal, z + BLOCK * a);
      for (int i = 0; i < B; i++)
        for (int j = 0; j < B; j++)
          own[i * B + j] -= dot(z + BLOCK * a + B * i, blocks + BLOCK * a + B * j, B);
    }
    for (int i = 0; i < BLOCK; i++) z[BLOCK * first + i] = own[i % B * B + i / B];
    unwind(diagonal, z + BLOCK * first);
  }
}

PyObject *selected_inverse(PyObject *module, PyObject *arguments) {
  PyObject *capsule, *blocks_in;
  if (!PyArg_ParseTuple(arguments, "OO", &capsule, &blocks_in)) return NULL;
  const Pattern *p = PyCapsule_GetPointer(capsule, PATTERN);
  const double *blocks = factor_of(blocks_in, p);
  if (!blocks) return NULL;
  npy_intp shape[] = {p->size + p->edges, B, B};
  PyObject *result = PyArray_EMPTY(3, shape, NPY_DOUBLE, 0);
  if (!result) return NULL;
  double *z = calloc(p->starts[p->size] + 1, sizeof(double[BLOCK]));
  if (!z) {
    Py_DECREF(result);
    return PyErr_NoMemory();
  }
  Py_BEGIN_ALLOW_THREADS;
  invert(p, blocks, z);
  Py_END_ALLOW_THREADS;
  double *out = PyArray_DATA((PyArrayObject *)result);
  for (npy_intp i = 0; i < p->size; i++, out += BLOCK)
    memcpy(out, z + BLOCK * p->starts[p->position[i]], sizeof(double[BLOCK]));
  for (npy_intp e = 0; e < p->edges; e++, out += BLOCK)
    for (int i = 0; i < BLOCK; i++)
      out[i] = z[BLOCK * (p->slots[e] / 2) + (p->slots[e] % 2 ? i % B * B + i / B : i)];
  free(z);
  return result;
}
