/* Checks and widens a page of a log: the twin of `_unpack` in entries.py, which has the layout. */
#include "kernels.h"

enum { ODOMETRY, CLOSURE, POSE_PRIOR, POSITION_PRIOR, FIRST_NOTE = 16 };
enum { STEPS, CLOSURES, OTHER };
#define HEADER 6
#define TRIANGLE 21
#define LANDMARKS 2048
#define MAX_INFORMATION 2e14
#define MAX_DISTANCE 1e8

typedef struct __attribute__((packed)) {
  npy_uint8 kind;
  npy_uint16 noise, src_robot, dst_robot;
  npy_uint32 src, dst, lineage, tag;
} Head;

/* False if the number is beyond the limit, or none. */
static int widen(const char *from, int width, char *to, double limit) {
  float single;
  double value;
  if (width == 4) memcpy(&single, from, 4), value = single;
  else memcpy(&value, from, 8);
  memcpy(to, &value, 8);
  return fabs(value) <= limit;
}

static int is_prior(Head e) { return e.kind == POSE_PRIOR || e.kind == POSITION_PRIOR; }

static int well_formed(Head e, long author, long long matrices) {
  const int limit = LANDMARKS + (e.kind >= POSE_PRIOR && e.kind < FIRST_NOTE);
  if (e.src_robot >= limit || e.dst_robot >= limit || (e.src | e.dst) >> 31) return 0;
  if (e.src_robot == LANDMARKS ? !is_prior(e) : e.src_robot != author && e.dst_robot != author)
    return 0;
  const int loop = e.src_robot == e.dst_robot && e.src == e.dst;
  return e.kind >= FIRST_NOTE || (e.noise < matrices && loop == is_prior(e));
}

PyObject *unpack(PyObject *module, PyObject *arguments) {
  const char *page;
  Py_ssize_t size;
  long author;
  long long matrices, last;
  if (!PyArg_ParseTuple(arguments, "y#lLL", &page, &size, &author, &matrices, &last)) return NULL;
  if (size < HEADER) return PyErr_Format(PyExc_ValueError, "the page is cut short");
  npy_uint32 mask;
  memcpy(&mask, page + 2, 4);
  const int width = page[0] == 1 ? 4 : 8, count = (npy_uint8)page[1];
  const int used = __builtin_popcount(mask & ((1 << TRIANGLE) - 1));
  const Py_ssize_t left = size - HEADER - count * used * width, each = sizeof(Head) + 6 * width;
  if (left <= 0 || left % each || (count && !used))
    return PyErr_Format(PyExc_ValueError, "the page is cut short");

  PyObject *noise = PyBytes_FromStringAndSize(NULL, count * TRIANGLE * 8);
  PyObject *entries = PyBytes_FromStringAndSize(NULL, left / each * (sizeof(Head) + 48));
  PyObject *robots = PySet_New(NULL);
  int sound = noise && entries && robots, news = STEPS;
  const char *from = page + HEADER;
  char *to = sound ? memset(PyBytes_AS_STRING(noise), 0, PyBytes_GET_SIZE(noise)) : NULL;
  for (int k = 0; sound && k < count * TRIANGLE; k++)
    if (mask >> k % TRIANGLE & 1)
      sound = widen(from, width, to + 8 * k, MAX_INFORMATION), from += width;
  for (to = sound ? PyBytes_AS_STRING(entries) : NULL; sound && from < page + size;) {
    Head e;
    memcpy(&e, from, sizeof e), memcpy(to, from, sizeof e);
    from += sizeof e, to += sizeof e;
    sound = well_formed(e, author, matrices + count);
    for (int k = 0; k < 6; k++, from += width, to += 8) sound &= widen(from, width, to, MAX_DISTANCE);
    const long long low = e.src < e.dst ? e.src : e.dst, high = e.src < e.dst ? e.dst : e.src;
    int kind = e.kind != ODOMETRY && e.kind < FIRST_NOTE && !is_prior(e) ? CLOSURES : OTHER;
    if (e.kind == ODOMETRY && e.src_robot == e.dst_robot) {
      if (low == last && high == low + 1) kind = STEPS;
      if (high > last) last = high;
    } else if (e.kind < FIRST_NOTE && e.src_robot != e.dst_robot && e.dst_robot != LANDMARKS) {
      PyObject *other = PyLong_FromLong(e.src_robot + e.dst_robot - author);
      sound &= other && !PySet_Add(robots, other);
      Py_XDECREF(other);
    }
    if (kind > news) news = kind;
  }
  if (sound) return Py_BuildValue("NNNLi", entries, noise, robots, last, news);
  Py_XDECREF(noise), Py_XDECREF(entries), Py_XDECREF(robots);
  return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "an entry is out of range");
}
