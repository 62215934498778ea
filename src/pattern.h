/* Where the blocks of a Cholesky factor lie: found by ordering.c, and filled by cholesky.c. */
#pragma once

#include "kernels.h"

#define PATTERN "Pattern"

typedef struct {
  int size;
  int *original, *position; /* the node eliminated in each turn, and each node's turn */
  npy_intp *starts;         /* of each column in `rows`. A column begins with its diagonal */
  int *rows;
  npy_intp edges, *slots; /* twice the place of each edge's block, plus 1 if it is transposed */
  double products;        /* of two blocks, in a factorisation */
} Pattern;
