/* Sums over a graph's edges and along its chains. Each is named after its numpy twin. */
#include "kernels.h"
#include "se3.h"

PyObject *scatter(PyObject *module, PyObject *arguments) {
  PyObject *rows_in, *values_in;
  Py_ssize_t count;
  if (!PyArg_ParseTuple(arguments, "OO!n", &rows_in, &PyArray_Type, &values_in, &count)) return NULL;
  if (PyArray_NDIM((PyArrayObject *)values_in) != 2)
    return PyErr_Format(PyExc_ValueError, "the values must be a matrix");
  const npy_intp edges = PyArray_Size(rows_in), width = PyArray_DIM((PyArrayObject *)values_in, 1);
  const npy_int64 *rows = data_of(rows_in, NPY_INT64, edges);
  const double *values = data_of(values_in, NPY_DOUBLE, edges * width);
  double *sums;
  PyObject *result = zeros(count, width, 0, &sums);
  for (npy_intp e = 0; result && e < edges; e++)
    for (npy_intp i = 0; rows[e] >= 0 && rows[e] < count && i < width; i++)
      sums[rows[e] * width + i] += values[e * width + i];
  return result;
}

static npy_int64 lowest(npy_int64 *parent, npy_int64 node) {
  while (parent[node] != node) parent[node] = parent[parent[node]], node = parent[node];
  return node;
}

PyObject *components(PyObject *module, PyObject *arguments) {
  PyObject *src_in, *dst_in;
  Py_ssize_t count;
  if (!PyArg_ParseTuple(arguments, "nOO", &count, &src_in, &dst_in)) return NULL;
  const npy_intp edges = PyArray_Size(src_in);
  const npy_int64 *src = rows_of(src_in, edges, 0, count), *dst = rows_of(dst_in, edges, 0, count);
  PyObject *result = PyErr_Occurred() ? NULL : PyArray_Arange(0, count, 1, NPY_INT64);
  if (!result) return NULL;
  npy_int64 *parent = PyArray_DATA((PyArrayObject *)result);
  for (npy_intp e = 0; e < edges; e++) {
    const npy_int64 a = lowest(parent, src[e]), b = lowest(parent, dst[e]);
    parent[a > b ? a : b] = a > b ? b : a;
  }
  for (npy_intp node = 0; node < count; node++) parent[node] = parent[parent[node]];
  return result;
}

WIDE static void compose(npy_intp count, const double *steps, const double *noise,
                         const npy_bool *first, double *poses, double *sums) {
  for (npy_intp k = 0; k < count; k++) {
    double *pose = poses + 16 * k, *sum = sums + 36 * k;
    const int goes_on = k && !first[k];
    if (goes_on) product(pose, pose - 16, steps + 16 * k, 4, 4, 4);
    else memcpy(pose, steps + 16 * k, sizeof(double[16]));
    carry_covariance(sum, pose, noise + 36 * k);
    for (int i = 0; goes_on && i < 36; i++) sum[i] += sum[i - 36];
  }
}

PyObject *accumulate_steps(PyObject *module, PyObject *arguments) {
  PyObject *steps_in, *noise_in, *first_in;
  if (!PyArg_ParseTuple(arguments, "OOO", &steps_in, &noise_in, &first_in)) return NULL;
  const npy_intp count = PyArray_Size(first_in);
  const double *steps = data_of(steps_in, NPY_DOUBLE, 16 * count);
  const double *noise = data_of(noise_in, NPY_DOUBLE, 36 * count);
  const npy_bool *first = data_of(first_in, NPY_BOOL, count);
  double *poses, *sums;
  PyObject *poses_out = zeros(count, 4, 4, &poses), *sums_out = zeros(count, 6, 6, &sums);
  if (sums_out) compose(count, steps, noise, first, poses, sums);
  return Py_BuildValue("NN", poses_out, sums_out);
}

/* The signs that an edge's key draws, as (6, DRAWS): splitmix64, a word an axis. */
INLINE void draw_signs(double *signs, npy_uint64 key) {
  for (int i = 0; i < 6; i++) {
    npy_uint64 z = key + (i + 1) * 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    z ^= z >> 31;
    for (int c = 0; c < DRAWS; c++) signs[i * DRAWS + c] = 1 - 2 * (int)((npy_uint32)z >> c & 1);
  }
}

typedef struct {
  npy_intp count;
  const npy_int64 *src, *dst, *keys;
  const double *relative, *roots;
} Edges;

static Edges edges_of(PyObject *const *in, npy_intp nodes) {
  const npy_intp count = PyArray_Size(in[0]);
  return (Edges){count,
                 rows_of(in[0], count, -1, nodes),
                 rows_of(in[1], count, 0, nodes),
                 data_of(in[2], NPY_INT64, count),
                 data_of(in[3], NPY_DOUBLE, 16 * count),
                 data_of(in[4], NPY_DOUBLE, 36 * count)};
}

WIDE static void push(const Edges *g, double *forces) {
  for (npy_intp e = 0; e < g->count; e++) {
    double signs[6 * DRAWS], wrench[6 * DRAWS], carry[36];
    draw_signs(signs, g->keys[e]);
    product(wrench, g->roots + 36 * e, signs, 6, 6, DRAWS);
    for (int i = 0; i < 6 * DRAWS; i++) forces[6 * DRAWS * g->dst[e] + i] += wrench[i];
    if (g->src[e] < 0) continue;
    se3_inverse_adjoint(carry, g->relative + 16 * e);
    accumulate(forces + 6 * DRAWS * g->src[e], -1.0, carry, 1, 6, wrench, 6, 6, DRAWS);
  }
}

PyObject *drawn_forces(PyObject *module, PyObject *arguments) {
  PyObject *in[5];
  Py_ssize_t nodes;
  if (!PyArg_ParseTuple(arguments, "OOOOOn", in, in + 1, in + 2, in + 3, in + 4, &nodes)) return NULL;
  const Edges edges = edges_of(in, nodes);
  double *forces;
  PyObject *result = zeros(nodes, 6, DRAWS, &forces);
  if (result) push(&edges, forces);
  return result;
}

WIDE static void strain(const Edges *g, const double *twists, double *misses) {
  for (npy_intp e = 0; e < g->count; e++) {
    double signs[6 * DRAWS], carry[36], *miss = misses + 6 * DRAWS * e;
    memcpy(miss, twists + 6 * DRAWS * g->dst[e], sizeof signs);
    draw_signs(signs, g->keys[e]);
    accumulate(miss, -1.0, g->roots + 36 * e, 6, 1, signs, 6, 6, DRAWS);
    if (g->src[e] < 0) continue;
    se3_inverse_adjoint(carry, g->relative + 16 * e);
    accumulate(miss, -1.0, carry, 6, 1, twists + 6 * DRAWS * g->src[e], 6, 6, DRAWS);
  }
}

PyObject *drawn_residuals(PyObject *module, PyObject *arguments) {
  PyObject *in[6];
  if (!PyArg_ParseTuple(arguments, "OOOOOO", in, in + 1, in + 2, in + 3, in + 4, in + 5)) return NULL;
  const npy_intp nodes = PyArray_Size(in[5]) / (6 * DRAWS);
  const Edges edges = edges_of(in, nodes);
  const double *twists = data_of(in[5], NPY_DOUBLE, 6 * DRAWS * nodes);
  double *misses;
  PyObject *result = zeros(edges.count, 6, DRAWS, &misses);
  if (result) strain(&edges, twists, misses);
  return result;
}
