/* One rotation or pose at a time. geometry/so3.py and geometry/se3.py hold the definitions. */
#pragma once

#include <math.h>

#include "dense.h"

/* `width` is the length of a row: 3 for a rotation, 4 for the one in a pose. */
INLINE void so3_exp(double *r, int width, const double *w, double *a, double *b) {
  const double square = dot(w, w, 3), half = fmax(0.5 * sqrt(square), 1e-30);
  const double ratio = sin(half) / half;
  *a = ratio * cos(half);
  *b = 0.5 * ratio * ratio;
  const double hat[9] = {0, -w[2], w[1], w[2], 0, -w[0], -w[1], w[0], 0};
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++)
      r[i * width + j] = (i == j) + *a * hat[3 * i + j] + *b * (w[i] * w[j] - (i == j) * square);
}

INLINE void so3_log(double *w, const double *r, int width) {
  const double skew[3] = {0.5 * (r[2 * width + 1] - r[width + 2]), 0.5 * (r[2] - r[2 * width]),
                          0.5 * (r[width] - r[1])};
  const double sine = sqrt(dot(skew, skew, 3));
  const double cosine = 0.5 * (r[0] + r[width + 1] + r[2 * width + 2] - 1.0);
  const double angle = atan2(sine, cosine);
  if (!(cosine < -0.99999)) {
    for (int i = 0; i < 3; i++) w[i] = skew[i] * (angle / fmax(sine, 1e-300));
    return;
  }
  /* The skew part vanishes at a half turn, so the axis comes from the symmetric part. */
  int k = r[width + 1] > r[0];
  if (r[2 * width + 2] > r[k * width + k]) k = 2;
  double axis[3];
  for (int i = 0; i < 3; i++)
    axis[i] = 0.5 * (r[i * width + k] + r[k * width + i]) - (i == k) * cosine;
  const double length = (skew[k] < 0 ? -angle : angle) / sqrt(dot(axis, axis, 3));
  for (int i = 0; i < 3; i++) w[i] = length * axis[i];
}

INLINE void finish_pose(double *pose) {
  pose[12] = pose[13] = pose[14] = 0.0;
  pose[15] = 1.0;
}

INLINE void se3_exp(double *pose, const double *twist) {
  const double *w = twist, *v = twist + 3, square = dot(w, w, 3);
  double a, b, wv[3], wwv[3];
  so3_exp(pose, 4, w, &a, &b);
  const double c = square < 1e-6 ? 1.0 / 6 : (1.0 - a) / square;
  cross(wv, w, v);
  cross(wwv, w, wv);
  for (int i = 0; i < 3; i++) pose[4 * i + 3] = v[i] + b * wv[i] + c * wwv[i];
  finish_pose(pose);
}

INLINE void se3_log(double *twist, const double *pose) {
  const double t[3] = {pose[3], pose[7], pose[11]};
  double wt[3], wwt[3];
  so3_log(twist, pose, 4);
  const double half = fmax(0.5 * sqrt(dot(twist, twist, 3)), 1e-3);
  const double c = (1.0 - half / tan(half)) / (4.0 * half * half);
  cross(wt, twist, t);
  cross(wwt, twist, wt);
  for (int i = 0; i < 3; i++) twist[3 + i] = t[i] - 0.5 * wt[i] + c * wwt[i];
}

INLINE void se3_between(double *out, const double *a, const double *b) {
  double shifted[12];
  for (int i = 0; i < 12; i++) shifted[i] = i % 4 == 3 ? b[i] - a[i] : b[i];
  clear(out, 12);
  accumulate(out, 1.0, a, 1, 4, shifted, 3, 3, 4);
  finish_pose(out);
}

INLINE void se3_inverse(double *out, const double *pose) {
  for (int i = 0; i < 3; i++) {
    for (int j = 0; j < 3; j++) out[4 * i + j] = pose[4 * j + i];
    out[4 * i + 3] = -(pose[i] * pose[3] + pose[4 + i] * pose[7] + pose[8 + i] * pose[11]);
  }
  finish_pose(out);
}

INLINE void se3_adjoint(double *out, const double *pose) {
  const double t[3] = {pose[3], pose[7], pose[11]};
  for (int j = 0; j < 3; j++) {
    const double column[3] = {pose[j], pose[4 + j], pose[8 + j]};
    double moment[3];
    cross(moment, t, column);
    for (int i = 0; i < 3; i++) {
      out[6 * i + j] = out[6 * (i + 3) + j + 3] = column[i];
      out[6 * i + j + 3] = 0.0;
      out[6 * (i + 3) + j] = moment[i];
    }
  }
}

/* What an edge's dst feels of a twist of its src. */
INLINE void se3_inverse_adjoint(double *out, const double *pose) {
  double inverse[16];
  se3_inverse(inverse, pose);
  se3_adjoint(out, inverse);
}

/* Ad(pose) C Ad(pose)' */
INLINE void carry_covariance(double *out, const double *pose, const double *covariance) {
  double carry[36], back[36], half[36];
  se3_adjoint(carry, pose);
  for (int i = 0; i < 36; i++) back[i] = carry[i % 6 * 6 + i / 6];
  product(half, carry, covariance, 6, 6, 6);
  product(out, half, back, 6, 6, 6);
}

/* The inverse right Jacobian is the sum of these times the first to fourth powers of -ad. */
INLINE void jacobian_series(double *terms, const double *twist) {
  const double square = dot(twist, twist, 3), a = sqrt(square);
  terms[0] = -0.5;
  terms[2] = 0.0;
  if (a < 0.1) {
    terms[1] = 1.0 / 12 - square * square / 30240;
    terms[3] = -1.0 / 720 - square / 15120;
  } else {
    const double sine = sin(a), divisor = 4.0 * a * (cos(a) - 1.0);
    terms[1] = 2 / square + (a + 3 * sine) / divisor;
    terms[3] = (1 / square + (a + sine) / divisor) / square;
  }
}

/* The transposed inverse right Jacobian times a covector. */
INLINE void pull_back(double *out, const double *twist, const double *terms, const double *covector) {
  double power[6], turned[6], moment[3];
  for (int i = 0; i < 6; i++) out[i] = power[i] = covector[i];
  for (int n = 0; n < 4; n++) {
    cross(turned, twist, power);
    cross(turned + 3, twist, power + 3);
    cross(moment, twist + 3, power + 3);
    for (int i = 0; i < 6; i++) {
      power[i] = i < 3 ? turned[i] + moment[i] : turned[i];
      out[i] += terms[n] * power[i];
    }
  }
}
