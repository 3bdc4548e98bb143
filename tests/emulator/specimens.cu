// One kernel that behaves, or misbehaves, on request.
struct Line {
    float slope;
    long long offsets[2];
};

enum Act { REVERSE, NO_BARRIER, SHIFT, IN_PLACE, SHUFFLE, TICKET, STALE, DIVERGE, LINE };

__global__ void specimen(int act, const float* x, float* y, float shift, Line line) {
    __shared__ float row[64];
    const int t = threadIdx.x, i = blockIdx.x * blockDim.x + t;
    if (act == REVERSE || act == NO_BARRIER) {
        row[t] = x[i];
        if (act == REVERSE) __syncthreads();
        y[i] = row[blockDim.x - 1 - t];
    } else if (act == SHIFT) {
        y[i] = x[i + int(shift)];
    } else if (act == IN_PLACE) {
        y[i] = y[(i + blockDim.x) % (gridDim.x * blockDim.x)] + 1;
    } else if (act == SHUFFLE) {
        float sum = x[i];
        for (int step = 16; step; step /= 2) sum += __shfl_down_sync(~0u, sum, step);
        y[i] = t % 32 == 0 ? sum : x[i];
        y[i] -= __shfl_down_sync(~0u, x[i], 2);
    } else if (act == TICKET) {
        volatile float* const next = const_cast<float*>(x);
        y[i] = *next;
        *next = y[i] + 1;
    } else if (act == STALE) {
        if (blockIdx.x == 0) row[t] = 1;
        y[i] = row[t];
    } else if (act == DIVERGE) {
        if (t < 7) __syncthreads();
    } else if (act == LINE) {
        y[i] = line.slope * x[i] + line.offsets[1];
    }
}
