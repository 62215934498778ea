/* The kernels that treat each pose or edge by itself. Each is named after its numpy twin. */
#include "kernels.h"
#include "se3.h"

static void rotation_exp(double *const *x) {
  double a, b;
  so3_exp(x[1], 3, x[0], &a, &b);
}

static void rotation_log(double *const *x) { so3_log(x[1], x[0], 3); }
static void pose_exp(double *const *x) { se3_exp(x[1], x[0]); }
static void pose_log(double *const *x) { se3_log(x[1], x[0]); }
static void inverse(double *const *x) { se3_inverse(x[1], x[0]); }
static void between(double *const *x) { se3_between(x[2], x[0], x[1]); }
static void compose(double *const *x) { product(x[2], x[0], x[1], 4, 4, 4); }
static void adjoint(double *const *x) { se3_adjoint(x[1], x[0]); }

static void retract(double *const *x) {
  double step[16];
  se3_exp(step, x[1]);
  product(x[2], x[0], step, 4, 4, 4);
}

static void renormalised(double *const *x) {
  for (int i = 0; i < 16; i++) x[1][i] = i % 4 == 3 ? x[0][i] : 1.5 * x[0][i];
  for (int i = 0; i < 3; i++)
    for (int k = 0; k < 3; k++) {
      const double overlap = 0.5 * dot(x[0] + 4 * i, x[0] + 4 * k, 3);
      for (int j = 0; j < 3; j++) x[1][4 * i + j] -= overlap * x[0][4 * k + j];
    }
  finish_pose(x[1]);
}

WIDE static void shares(double *const *x) {
  double carry[36], given[36], blend[36], onward[36];
  se3_inverse_adjoint(carry, x[0]);
  product(given, carry, x[1], 6, 6, 6);
  product(blend, given, x[2], 6, 6, 6);
  se3_adjoint(onward, x[3]);
  for (int i = 0; i < 36; i++) x[4][i] = carry[i] - blend[i];
  product(x[5], blend, onward, 6, 6, 6);
}

static void carry_wrench(double *const *x) {
  double carry[36];
  se3_inverse_adjoint(carry, x[0]);
  transposed_product(x[2], carry, x[1], 6, 6, 1);
}

static void chordal_wrench(double *const *x) {
  const double *measurement = x[0], kappa = *x[1], tau = *x[2], *relative = x[3];
  double *wrench = x[4], miss[12], error[12] = {0}, chi2 = 0.0;
  for (int i = 0; i < 12; i++) {
    miss[i] = relative[i] - measurement[i];
    chi2 += (i % 4 == 3 ? tau : kappa) * miss[i] * miss[i];
  }
  accumulate(error, 1.0, relative, 1, 4, miss, 3, 3, 4);
  for (int i = 0; i < 3; i++) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    wrench[i] = kappa * (error[4 * k + j] - error[4 * j + k]);
    wrench[3 + i] = tau * error[4 * i + 3];
  }
  *x[5] = chi2;
}

INLINE void residual(double *twist, double *terms, const double *measurement, const double *relative) {
  double error[16];
  se3_between(error, measurement, relative);
  se3_log(twist, error);
  jacobian_series(terms, twist);
}

static void geodesic_wrench(double *const *x) {
  double twist[6], terms[4], weighted[6];
  residual(twist, terms, x[0], x[2]);
  product(weighted, x[1], twist, 6, 6, 1);
  pull_back(x[3], twist, terms, weighted);
  *x[4] = dot(twist, weighted, 6);
}

WIDE static void geodesic_stiffness(double *const *x) {
  double twist[6], terms[4], jacobian[36], weighted[36];
  residual(twist, terms, x[0], x[2]);
  for (int i = 0; i < 6; i++) {
    double unit[6] = {0};
    unit[i] = 1.0;
    pull_back(jacobian + 6 * i, twist, terms, unit);
  }
  product(weighted, x[1], jacobian, 6, 6, 6);
  transposed_product(x[3], jacobian, weighted, 6, 6, 6);
}

WIDE static void edge_blocks(double *const *x) {
  double carry[36], *on_src = x[3], *across = x[4], *on_dst = x[5];
  se3_inverse_adjoint(carry, x[0]);
  for (int i = 0; i < 36; i++) on_dst[i] = *x[2] * x[1][i];
  transposed_product(across, carry, on_dst, 6, 6, 6);
  product(on_src, across, carry, 6, 6, 6);
  for (int i = 0; i < 36; i++) across[i] = -across[i];
}

WIDE static void carried_covariance(double *const *x) { carry_covariance(x[2], x[0], x[1]); }

static void cholesky(double *l, const double *a) {
  clear(l, 36);
  for (int j = 0; j < 6; j++) {
    const double pivot = a[7 * j] - dot(l + 6 * j, l + 6 * j, j);
    l[7 * j] = sqrt(fmax(pivot, fmax(1e-14 * fabs(a[7 * j]), 1e-200)));
    for (int i = j + 1; i < 6; i++)
      l[6 * i + j] = (a[6 * i + j] - dot(l + 6 * i, l + 6 * j, j)) / l[7 * j];
  }
}

static void root(double *const *x) { cholesky(x[1], x[0]); }

static void symmetric_inverse(double *const *x) {
  double l[36], back[36] = {0};
  cholesky(l, x[0]);
  for (int i = 0; i < 6; i++) {
    back[7 * i] = 1.0;
    for (int j = 0; j < i; j++)
      for (int k = 0; k <= j; k++) back[6 * i + k] -= l[6 * i + j] * back[6 * j + k];
    for (int k = 0; k <= i; k++) back[6 * i + k] /= l[7 * i];
  }
  transposed_product(x[1], back, back, 6, 6, 6);
}

static void mahalanobis(double *const *x) {
  double l[36], white[6], volume = 1.0;
  cholesky(l, x[0]);
  for (int i = 0; i < 6; i++) {
    white[i] = (x[1][i] - dot(l + 6 * i, white, i)) / l[7 * i];
    volume *= l[7 * i];
  }
  *x[2] = dot(white, white, 6);
  *x[3] = log(fmax(volume, 1e-300));
}

#define SCALAR {0, 0}
#define POINT {3, 0}
#define TWIST {6, 0}
#define POSE {4, 4}
#define BLOCK {6, 6}

const Kernel KERNELS[] = {
    {"so3_exp", rotation_exp, 1, 1, {{3, 0}, {3, 3}}},
    {"so3_log", rotation_log, 1, 1, {{3, 3}, {3, 0}}},
    {"se3_exp", pose_exp, 1, 1, {TWIST, POSE}},
    {"se3_log", pose_log, 1, 1, {POSE, TWIST}},
    {"se3_inverse", inverse, 1, 1, {POSE, POSE}},
    {"se3_between", between, 2, 1, {POSE, POSE, POSE}},
    {"se3_compose", compose, 2, 1, {POSE, POSE, POSE}},
    {"se3_renormalised", renormalised, 1, 1, {POSE, POSE}},
    {"coarse_mass_shares", shares, 4, 2, {POSE, BLOCK, BLOCK, POSE, BLOCK, BLOCK}},
    {"se3_adjoint", adjoint, 1, 1, {POSE, BLOCK}},
    {"se3_carry_wrench", carry_wrench, 2, 1, {POSE, TWIST, TWIST}},
    {"integrator_retract", retract, 2, 1, {POSE, TWIST, POSE}},
    {"costs_chordal_wrench", chordal_wrench, 4, 2, {POSE, SCALAR, SCALAR, POSE, TWIST, SCALAR}},
    {"costs_geodesic_wrench", geodesic_wrench, 3, 2, {POSE, BLOCK, POSE, TWIST, SCALAR}},
    {"costs_geodesic_stiffness", geodesic_stiffness, 3, 1, {POSE, BLOCK, POSE, BLOCK}},
    {"points_range_wrench", range_wrench, 4, 2, {POINT, POINT, POINT, POSE, TWIST, SCALAR}},
    {"points_range_stiffness", range_stiffness, 4, 1, {POINT, POINT, POINT, POSE, BLOCK}},
    {"problem_edge_blocks", edge_blocks, 3, 3, {POSE, BLOCK, SCALAR, BLOCK, BLOCK, BLOCK}},
    {"se3_carry_covariance", carried_covariance, 2, 1, {POSE, BLOCK, BLOCK}},
    {"gaussians_root", root, 1, 1, {BLOCK, BLOCK}},
    {"gaussians_inverse", symmetric_inverse, 1, 1, {BLOCK, BLOCK}},
    {"gaussians_mahalanobis", mahalanobis, 2, 2, {BLOCK, TWIST, SCALAR, SCALAR}},
    {NULL, NULL, 0, 0, {SCALAR}},
};
