/* L D L' of a sparse symmetric matrix of 6 x 6 blocks, in a given order and without pivoting. */
#include "kernels.h"
#include "dense.h"

#define B 6
#define BLOCK (B * B)

/* The input, by block rows. Row i is eliminated in turn position[i]. */
typedef struct {
  npy_intp size;
  const npy_int64 *starts, *columns, *position;
  const double *blocks, *padding;
} Matrix;

/* L by block columns, each block transposed. A column begins with its diagonal block, which
   holds D on the diagonal in place of L's ones. */
typedef struct {
  npy_intp size, *starts, *rows, *original;
  double *blocks;
} Factor;

static void discard(Factor *f) {
  free(f->starts);
  free(f->rows);
  free(f->original);
  free(f->blocks);
  free(f);
}

static void discard_capsule(PyObject *capsule) { discard(PyCapsule_GetPointer(capsule, "Factor")); }

/* Row k of L is all that its entries reach by climbing the elimination tree. `next` counts each
   column's blocks, or says where they go once there is room. */
static void trace_pattern(const Matrix *a, Factor *f, npy_intp *next, npy_intp *scratch) {
  npy_intp *parent = scratch, *visited = scratch + a->size;
  for (npy_intp k = 0; k < a->size; k++) {
    parent[k] = -1;
    visited[k] = k;
    if (f->rows) f->rows[next[k]] = k;
    next[k]++;
    for (npy_intp p = a->starts[f->original[k]]; p < a->starts[f->original[k] + 1]; p++)
      for (npy_intp j = a->position[a->columns[p]]; j < k && visited[j] != k; j = parent[j]) {
        if (parent[j] < 0) parent[j] = k;
        visited[j] = k;
        if (f->rows) f->rows[next[j]] = k;
        next[j]++;
      }
  }
}

/* The first entry from `low` on whose row is at least `row`. It is usually near. */
INLINE npy_intp find(const npy_intp *rows, npy_intp low, npy_intp high, npy_intp row) {
  while (rows[low] < row) {
    npy_intp leap = 1;
    while (low + 2 * leap < high && rows[low + 2 * leap] <= row) leap *= 2;
    low += leap;
  }
  return low;
}

/* From the same triangle as the pattern, so that every block is sure to have its place. */
static void load(const Matrix *a, Factor *f) {
  for (npy_intp i = 0; i < a->size; i++) {
    const npy_intp k = a->position[i];
    for (npy_intp p = a->starts[i]; p < a->starts[i + 1]; p++) {
      const npy_intp j = a->position[a->columns[p]];
      if (j > k) continue;
      double *block = f->blocks + BLOCK * find(f->rows, f->starts[j], f->starts[j + 1], k);
      for (int e = 0; e < BLOCK; e++) block[e % B * B + e / B] += a->blocks[BLOCK * p + e];
    }
    double *diagonal = f->blocks + BLOCK * f->starts[k];
    for (int e = 0; e < B; e++) diagonal[e * (B + 1)] += a->padding[B * i + e];
  }
}

/* Scalar elimination within one block column. False at a pivot that is zero or not a number. */
static int eliminate(double *blocks, npy_intp count) {
  for (int i = 0; i < B; i++) {
    const double pivot = blocks[i * (B + 1)];
    if (!(fabs(pivot) > 0)) return 0;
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
      for (int l = 0; l < B; l++) block[i * B + l] /= blocks[i * (B + 1)];
    }
  return 1;
}

static int decompose(Factor *f) {
  for (npy_intp k = 0; k < f->size; k++) {
    const npy_intp first = f->starts[k], end = f->starts[k + 1];
    const double *diagonal = f->blocks + BLOCK * first;
    if (!eliminate(f->blocks + BLOCK * first, end - first)) return 0;
    for (npy_intp p = first + 1; p < end; p++) {
      double scaled[BLOCK];
      for (int e = 0; e < BLOCK; e++) scaled[e] = diagonal[e / B * (B + 1)] * f->blocks[BLOCK * p + e];
      npy_intp target = f->starts[f->rows[p]];
      for (npy_intp q = p; q < end; q++, target++) {
        target = find(f->rows, target, f->starts[f->rows[p] + 1], f->rows[q]);
        accumulate(f->blocks + BLOCK * target, -1.0, scaled, 1, B, f->blocks + BLOCK * q, B, B, B);
      }
    }
  }
  return 1;
}

typedef enum { DONE, SINGULAR, INVALID, NO_MEMORY } Outcome;

static int is_valid(const Matrix *a, npy_intp blocks, npy_intp *original) {
  for (npy_intp i = 0; i < a->size; i++) original[i] = -1;
  for (npy_intp i = 0; i < a->size; i++) {
    const npy_intp k = a->position[i];
    if (k < 0 || k >= a->size || original[k] >= 0 || a->starts[i] > a->starts[i + 1]) return 0;
    original[k] = i;
  }
  for (npy_intp p = 0; p < blocks; p++)
    if (a->columns[p] < 0 || a->columns[p] >= a->size) return 0;
  return a->starts[0] == 0 && a->starts[a->size] == blocks;
}

static Outcome build(const Matrix *a, npy_intp blocks, Factor *f, npy_intp *scratch) {
  f->size = a->size;
  f->starts = calloc(a->size + 1, sizeof(npy_intp));
  f->original = calloc(a->size + 1, sizeof(npy_intp));
  if (!scratch || !f->starts || !f->original) return NO_MEMORY;
  if (!is_valid(a, blocks, f->original)) return INVALID;
  trace_pattern(a, f, f->starts + 1, scratch);
  for (npy_intp k = 0; k < a->size; k++) f->starts[k + 1] += f->starts[k];
  f->rows = calloc(f->starts[a->size] + 1, sizeof(npy_intp));
  f->blocks = calloc(f->starts[a->size] + 1, BLOCK * sizeof(double));
  if (!f->rows || !f->blocks) return NO_MEMORY;
  trace_pattern(a, f, memcpy(scratch + 2 * a->size, f->starts, a->size * sizeof(npy_intp)), scratch);
  load(a, f);
  return decompose(f) ? DONE : SINGULAR;
}

PyObject *factorise(PyObject *module, PyObject *arguments) {
  PyObject *starts, *columns, *position, *blocks, *padding;
  if (!PyArg_ParseTuple(arguments, "OOOOO", &starts, &columns, &position, &blocks, &padding))
    return NULL;
  const npy_intp size = PyArray_Size(position), count = PyArray_Size(columns);
  const Matrix a = {size,
                    data_of(starts, NPY_INT64, size + 1),
                    data_of(columns, NPY_INT64, count),
                    data_of(position, NPY_INT64, size),
                    data_of(blocks, NPY_DOUBLE, BLOCK * count),
                    data_of(padding, NPY_DOUBLE, B * size)};
  if (PyErr_Occurred()) return NULL;
  Factor *f = calloc(1, sizeof *f);
  if (!f) return PyErr_NoMemory();
  Outcome outcome;
  Py_BEGIN_ALLOW_THREADS; /* TF is published meanwhile */
  npy_intp *scratch = calloc(3 * size + 1, sizeof(npy_intp));
  outcome = build(&a, count, f, scratch);
  free(scratch);
  Py_END_ALLOW_THREADS;
  if (outcome == SINGULAR) PyErr_SetString(PyExc_RuntimeError, "the matrix is singular");
  if (outcome == INVALID) PyErr_SetString(PyExc_ValueError, "the pattern or its order is invalid");
  if (outcome == NO_MEMORY) PyErr_NoMemory();
  PyObject *capsule = outcome == DONE ? PyCapsule_New(f, "Factor", discard_capsule) : NULL;
  if (!capsule) discard(f);
  return capsule;
}

static void substitute(const Factor *f, double *x) {
  for (npy_intp k = 0; k < f->size; k++) {
    const double *diagonal = f->blocks + BLOCK * f->starts[k];
    double *own = x + B * f->original[k];
    for (int i = 0; i < B; i++)
      for (int j = i + 1; j < B; j++) own[j] -= diagonal[i * B + j] * own[i];
    for (npy_intp p = f->starts[k] + 1; p < f->starts[k + 1]; p++)
      accumulate(x + B * f->original[f->rows[p]], -1.0, own, B, 1, f->blocks + BLOCK * p, 1, B, B);
    for (int i = 0; i < B; i++) own[i] /= diagonal[i * (B + 1)];
  }
  for (npy_intp k = f->size - 1; k >= 0; k--) {
    const double *diagonal = f->blocks + BLOCK * f->starts[k];
    double *own = x + B * f->original[k];
    for (npy_intp p = f->starts[k] + 1; p < f->starts[k + 1]; p++)
      accumulate(own, -1.0, f->blocks + BLOCK * p, B, 1, x + B * f->original[f->rows[p]], B, B, 1);
    for (int i = B - 1; i >= 0; i--)
      for (int j = i + 1; j < B; j++) own[i] -= diagonal[i * B + j] * own[j];
  }
}

PyObject *solve(PyObject *module, PyObject *arguments) {
  PyObject *capsule, *right;
  if (!PyArg_ParseTuple(arguments, "OO", &capsule, &right)) return NULL;
  const Factor *f = PyCapsule_GetPointer(capsule, "Factor");
  if (!f) return NULL;
  PyObject *result = PyArray_FROM_OTF(right, NPY_DOUBLE, NPY_ARRAY_CARRAY | NPY_ARRAY_ENSURECOPY);
  double *x = result ? data_of(result, NPY_DOUBLE, B * f->size) : NULL;
  if (!x) {
    Py_XDECREF(result);
    return NULL;
  }
  Py_BEGIN_ALLOW_THREADS;
  substitute(f, x);
  Py_END_ALLOW_THREADS;
  return result;
}
