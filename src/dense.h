/* Small row-major matrices. Sizes are constants at each call, so the loops unroll. */
#pragma once

#define INLINE static inline __attribute__((always_inline))

/* out (m, n) += sign * a (m, k) b (k, n). `down` and `across` are a's strides, to transpose it. */
INLINE void accumulate(double *restrict out, double sign, const double *restrict a, int down,
                       int across, const double *restrict b, int m, int k, int n) {
  for (int i = 0; i < m; i++)
    for (int j = 0; j < n; j++) {
      double sum = 0.0;
      for (int l = 0; l < k; l++) sum += a[i * down + l * across] * b[l * n + j];
      out[i * n + j] += sign * sum;
    }
}

INLINE void clear(double *out, int count) {
  for (int i = 0; i < count; i++) out[i] = 0.0;
}

/* out (m, n) = a (m, k) b (k, n) */
INLINE void product(double *out, const double *a, const double *b, int m, int k, int n) {
  clear(out, m * n);
  accumulate(out, 1.0, a, k, 1, b, m, k, n);
}

/* out (m, n) = a' b, for a (k, m) and b (k, n) */
INLINE void transposed_product(double *out, const double *a, const double *b, int m, int k, int n) {
  clear(out, m * n);
  accumulate(out, 1.0, a, 1, m, b, m, k, n);
}

INLINE double dot(const double *a, const double *b, int count) {
  double sum = 0.0;
  for (int i = 0; i < count; i++) sum += a[i] * b[i];
  return sum;
}

INLINE void cross(double *restrict out, const double *a, const double *b) {
  out[0] = a[1] * b[2] - a[2] * b[1];
  out[1] = a[2] * b[0] - a[0] * b[2];
  out[2] = a[0] * b[1] - a[1] * b[0];
}
