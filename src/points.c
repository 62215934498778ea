/* Ranges, and the rigid fits that place a body by them. Each is named after its numpy twin. */
#include "kernels.h"
#include "se3.h"

/* As in points.py */
#define SPIN 1e-6
#define LEVEL 0.25
#define FLOOR 1e-2
#define TOUCHING 1e-9

typedef struct {
  double direction[3], length, lift;
} Ray;

/* The operands are the antenna, the point, then distance, weight and planar, and the pose. */
INLINE Ray ray_of(double *const *x) {
  const double *antenna = x[0], *point = x[1], planar = x[2][2], *relative = x[3];
  Ray ray;
  double *gap = ray.direction;
  for (int i = 0; i < 3; i++) gap[i] = dot(relative + 4 * i, point, 3) + relative[4 * i + 3] - antenna[i];
  ray.lift = planar * (gap[2] - point[2] + antenna[2]);
  gap[2] -= ray.lift;
  const double length = sqrt(dot(gap, gap, 3));
  ray.length = length < TOUCHING ? TOUCHING : length;
  gap[2] *= 1.0 - planar;
  for (int i = 0; i < 3; i++) gap[i] /= ray.length;
  return ray;
}

INLINE void pull(double *wrench, const double *relative, const double *point, const double *force) {
  clear(wrench + 3, 3);
  accumulate(wrench + 3, 1.0, relative, 1, 4, force, 3, 3, 1);
  cross(wrench, point, wrench + 3);
}

void range_wrench(double *const *x) {
  const Ray ray = ray_of(x);
  const double error = ray.length - x[2][0], weight = x[2][1];
  double force[3];
  for (int i = 0; i < 3; i++) force[i] = weight * error * ray.direction[i];
  force[2] += weight * FLOOR * ray.lift;
  pull(x[4], x[3], x[1], force);
  *x[5] = weight * (error * error + FLOOR * ray.lift * ray.lift);
}

void range_stiffness(double *const *x) {
  const Ray ray = ray_of(x);
  const double weight = x[2][1], rise = ray.direction[2], up[3] = {0, 0, 1};
  const double curvature =
      x[2][2] ? FLOOR : fmax(LEVEL / (1.0 + ray.length * sqrt(weight)) - rise * rise, 0.0);
  double along[6], upwards[6];
  pull(along, x[3], x[1], ray.direction);
  pull(upwards, x[3], x[1], up);
  for (int i = 0; i < 6; i++)
    for (int j = 0; j < 6; j++)
      x[4][6 * i + j] = weight * (along[i] * along[j] + curvature * upwards[i] * upwards[j]) +
                        SPIN * (i == j && i < 3);
}

typedef struct {
  npy_intp count;
  const double *fixed, *distance, *variance;
} Pairs;

/* For one start. `arms`, `width` and the results are its own. */
WIDE static void sum_pairs(const Pairs *pairs, const double *arms, const double *place, double width,
                           double blocked, double *hessian, double *gradient, double *total) {
  double moments[9] = {0}, across_sum = 0.0, first[3] = {0};
  for (npy_intp n = 0; n < pairs->count; n++) {
    const double *arm = arms + 3 * n;
    double along[6], *ray = along + 3;
    for (int i = 0; i < 3; i++) ray[i] = arm[i] + place[i] - pairs->fixed[3 * n + i];
    const double length = sqrt(dot(ray, ray, 3)) + TOUCHING, error = length - pairs->distance[n];
    for (int i = 0; i < 3; i++) ray[i] /= length;
    cross(along, arm, ray);
    const double weight = 1.0 / (pairs->variance[n] + error * error * (error < 0 ? blocked : 1.0) / width);
    const double across = weight * fmin(fabs(error) / length, 1.0);
    for (int i = 0; i < 6; i++) {
      gradient[i] += weight * error * along[i];
      for (int j = 0; j < 6; j++) hessian[6 * i + j] += (weight - across) * along[i] * along[j];
    }
    for (int i = 0; i < 9; i++) moments[i] += across * arm[i / 3] * arm[i % 3];
    for (int i = 0; i < 3; i++) first[i] += across * arm[i];
    across_sum += across, *total += weight;
  }
  const double trace = moments[0] + moments[4] + moments[8];
  const double hat[9] = {0, -first[2], first[1], first[2], 0, -first[0], -first[1], first[0], 0};
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) {
      hessian[6 * i + j] += (i == j) * trace - moments[3 * i + j];
      hessian[6 * i + j + 3] += hat[3 * i + j];
      hessian[6 * (i + 3) + j] -= hat[3 * i + j];
      hessian[6 * (i + 3) + j + 3] += (i == j) * across_sum;
    }
}

PyObject *normal_equations(PyObject *module, PyObject *arguments) {
  PyObject *in[6];
  double blocked;
  if (!PyArg_ParseTuple(arguments, "OOOOOOd", in, in + 1, in + 2, in + 3, in + 4, in + 5, &blocked))
    return NULL;
  const npy_intp count = PyArray_Size(in[1]), starts = PyArray_Size(in[5]);
  const Pairs pairs = {count, data_of(in[0], NPY_DOUBLE, 3 * count), data_of(in[1], NPY_DOUBLE, count),
                       data_of(in[2], NPY_DOUBLE, count)};
  const double *arms = data_of(in[3], NPY_DOUBLE, 3 * count * starts);
  const double *place = data_of(in[4], NPY_DOUBLE, 3 * starts);
  const double *width = data_of(in[5], NPY_DOUBLE, starts);
  double *hessian, *gradient, *total;
  PyObject *hessians = zeros(starts, 6, 6, &hessian), *gradients = zeros(starts, 6, 0, &gradient);
  PyObject *totals = zeros(starts, 1, 0, &total);
  for (npy_intp s = 0; totals && s < starts; s++)
    sum_pairs(&pairs, arms + 3 * count * s, place + 3 * s, width[s], blocked, hessian + 36 * s,
              gradient + 6 * s, total + s);
  return Py_BuildValue("NNN", hessians, gradients, totals);
}
