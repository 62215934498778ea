/* The elimination order of a sparse symmetric matrix, by minimum degree, and the pattern of L. */
#include "pattern.h"

typedef struct {
  int *nodes, count; /* ascending */
} Neighbours;

/* Nodes by degree, in doubly linked lists. */
typedef struct {
  int *head, *next, *previous, lowest;
} Buckets;

static void enter(Buckets *b, int node, int degree) {
  b->next[node] = b->head[degree];
  b->previous[node] = -1;
  if (b->head[degree] >= 0) b->previous[b->head[degree]] = node;
  b->head[degree] = node;
  if (degree < b->lowest) b->lowest = degree;
}

static void leave(Buckets *b, int node, int degree) {
  if (b->next[node] >= 0) b->previous[b->next[node]] = b->previous[node];
  if (b->previous[node] >= 0) b->next[b->previous[node]] = b->next[node];
  else b->head[degree] = b->next[node];
}

static int ascending(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

static int connect(Neighbours *graph, int size, npy_intp edges, const npy_int64 *src,
                   const npy_int64 *dst) {
  for (npy_intp e = 0; e < edges; e++) graph[src[e]].count++, graph[dst[e]].count++;
  for (int i = 0; i < size; i++) {
    if (!(graph[i].nodes = malloc((graph[i].count + 1) * sizeof(int)))) return 0;
    graph[i].count = 0;
  }
  for (npy_intp e = 0; e < edges; e++) {
    graph[src[e]].nodes[graph[src[e]].count++] = dst[e];
    graph[dst[e]].nodes[graph[dst[e]].count++] = src[e];
  }
  for (int i = 0; i < size; i++) {
    int *nodes = graph[i].nodes, kept = 0;
    qsort(nodes, graph[i].count, sizeof(int), ascending);
    for (int p = 0; p < graph[i].count; p++)
      if (!kept || nodes[p] != nodes[kept - 1]) nodes[kept++] = nodes[p];
    graph[i].count = kept;
  }
  return 1;
}

/* `node` loses the eliminated `pivot`, and gains all the pivot's other neighbours. */
static int absorb(Neighbours *graph, int node, int pivot) {
  const Neighbours a = graph[node], b = graph[pivot];
  int *merged = malloc((a.count + b.count + 1) * sizeof(int)), count = 0;
  if (!merged) return 0;
  for (int p = 0, q = 0; p < a.count || q < b.count;) {
    const int x = p < a.count ? a.nodes[p] : INT_MAX, y = q < b.count ? b.nodes[q] : INT_MAX;
    const int least = x < y ? x : y;
    p += x == least;
    q += y == least;
    merged[count] = least;
    count += least != node && least != pivot;
  }
  free(a.nodes);
  graph[node] = (Neighbours){merged, count};
  return 1;
}

static void drop_eliminated(Neighbours *node, const int *position) {
  int kept = 0;
  for (int q = 0; q < node->count; q++)
    if (position[node->nodes[q]] < 0) node->nodes[kept++] = node->nodes[q];
  node->count = kept;
}

/* Leaves in `graph` each node's neighbours at its elimination, and maybe some that went before. */
static int eliminate_all(Neighbours *graph, Pattern *p, Buckets *b) {
  for (int i = 0; i <= p->size; i++) b->head[i] = -1;
  for (int i = p->size - 1; i >= 0; i--) enter(b, i, graph[i].count), p->position[i] = -1;
  for (int k = 0; k < p->size;) {
    while (b->head[b->lowest] < 0) b->lowest++;
    int pivot = b->head[b->lowest];
    const Neighbours clique = graph[pivot];
    leave(b, pivot, clique.count);
    p->original[k++] = pivot;
    if (clique.count == p->size - k) { /* all that is left is dense */
      for (int q = 0; q < clique.count; q++) p->original[k++] = clique.nodes[q];
      break;
    }
    const int before = k;
    for (int q = 0; q < clique.count; q++) {
      const int node = clique.nodes[q];
      leave(b, node, graph[node].count);
      if (!absorb(graph, node, pivot)) return 0;
      /* With no neighbour outside the clique it adds no fill, and goes at once. */
      if (graph[node].count < clique.count) p->original[p->position[node] = k++] = node;
    }
    for (int q = 0; q < clique.count; q++) {
      const int node = clique.nodes[q];
      if (p->position[node] >= 0) continue;
      if (k > before) drop_eliminated(graph + node, p->position);
      enter(b, node, graph[node].count);
    }
  }
  return 1;
}

static int lay_out(const Neighbours *graph, Pattern *p) {
  npy_intp total = p->size;
  for (int k = 0; k < p->size; k++) p->position[p->original[k]] = k, total += graph[k].count;
  if (!(p->rows = malloc((total + 1) * sizeof(int)))) return 0;
  for (int k = 0; k < p->size; k++) {
    const Neighbours column = graph[p->original[k]];
    int *rows = p->rows + p->starts[k], count = 0;
    rows[count++] = k;
    /* A column that is its predecessor less the diagonal needs no sorting. */
    const int *above = k ? p->rows + p->starts[k - 1] + 1 : rows;
    for (int q = 0; q < column.count; q++)
      if (p->position[column.nodes[q]] > k) rows[count++] = p->position[column.nodes[q]];
    if (rows - above == count && above[0] == k) memcpy(rows, above, count * sizeof(int));
    else qsort(rows, count, sizeof(int), ascending);
    p->starts[k + 1] = p->starts[k] + count;
    p->products += 0.5 * count * (count + 1);
  }
  return 1;
}

static void place_edges(Pattern *p, const npy_int64 *src, const npy_int64 *dst) {
  for (npy_intp e = 0; e < p->edges; e++) {
    const int i = p->position[src[e]], j = p->position[dst[e]];
    const int column = i < j ? i : j, row = i < j ? j : i;
    const int *found = bsearch(&row, p->rows + p->starts[column],
                               p->starts[column + 1] - p->starts[column], sizeof(int), ascending);
    p->slots[e] = 2 * (found - p->rows) + (i > j);
  }
}

static void discard(Pattern *p) {
  free(p->original), free(p->position), free(p->starts), free(p->rows), free(p->slots), free(p);
}

static void discard_capsule(PyObject *capsule) { discard(PyCapsule_GetPointer(capsule, PATTERN)); }

static int build(Pattern *p, const npy_int64 *src, const npy_int64 *dst) {
  const size_t n = p->size + 1;
  Neighbours *graph = calloc(n, sizeof *graph);
  int *lists = malloc(3 * n * sizeof(int));
  Buckets buckets = {lists, lists + n, lists + 2 * n, 0};
  p->original = malloc(n * sizeof(int)), p->position = malloc(n * sizeof(int));
  p->starts = calloc(n, sizeof(npy_intp)), p->slots = malloc((p->edges + 1) * sizeof(npy_intp));
  const int done = graph && lists && p->original && p->position && p->starts && p->slots &&
                   connect(graph, p->size, p->edges, src, dst) &&
                   eliminate_all(graph, p, &buckets) && lay_out(graph, p);
  if (done) place_edges(p, src, dst);
  for (int i = 0; graph && i < p->size; i++) free(graph[i].nodes);
  free(graph), free(lists);
  return done;
}

PyObject *analyse(PyObject *module, PyObject *arguments) {
  PyObject *src_in, *dst_in;
  int size, done;
  if (!PyArg_ParseTuple(arguments, "iOO", &size, &src_in, &dst_in)) return NULL;
  const npy_intp edges = PyArray_Size(src_in);
  const npy_int64 *src = data_of(src_in, NPY_INT64, edges), *dst = data_of(dst_in, NPY_INT64, edges);
  if (PyErr_Occurred()) return NULL;
  if (size < 0) return PyErr_Format(PyExc_ValueError, "the size is negative");
  for (npy_intp e = 0; e < edges; e++)
    if (src[e] < 0 || src[e] >= size || dst[e] < 0 || dst[e] >= size || src[e] == dst[e])
      return PyErr_Format(PyExc_IndexError, "edge %zd is out of range", (Py_ssize_t)e);
  Pattern *p = calloc(1, sizeof *p);
  if (!p) return PyErr_NoMemory();
  p->size = size, p->edges = edges;
  Py_BEGIN_ALLOW_THREADS;
  done = build(p, src, dst);
  Py_END_ALLOW_THREADS;
  PyObject *capsule = done ? PyCapsule_New(p, PATTERN, discard_capsule) : PyErr_NoMemory();
  if (!capsule) {
    discard(p);
    return NULL;
  }
  return Py_BuildValue("Nnd", capsule, (Py_ssize_t)p->starts[size], p->products);
}
