// SPDX-License-Identifier: GPL-2.0-only OR BSD-2-Clause
// The data path: one object, whose programs share their maps.

#include "tc.h"
#include "xdp.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";
