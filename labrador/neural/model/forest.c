#include "kernels.h"

#define LEAF (-1) /* XGBoost's mark, in place of a child. */

/* Add each tree's leaves to `scores`. The first arrays are the fields of a `Forest`.
 *
 * The rows at a node form a group, and those that a split sends to the right leave it for a new
 * one. `limits` holds each column's least and greatest value, or NaN if a value is missing. */
KERNEL(add_trees, axis n_trees, axis n_nodes, axis d, axis n, axis n_classes, const size roots[n_trees],
       const size classes[n_trees], const size children[n_nodes][2], const size columns[n_nodes],
       const float values[n_nodes], const bool missing_goes_left[n_nodes], const float table[d][n],
       const float limits[2][d], float scores[n_classes][n], size work_waiting[n_nodes][2]) {
    int32_t group_of[n];
    FOR(tree, n_trees) {
        float *score = scores[classes[tree]];
        FOR(row, n) group_of[row] = roots[tree];
        size count = 1; /* Of the pairs of a node and its group that are waiting. */
        work_waiting[0][0] = work_waiting[0][1] = roots[tree];
        while (count) {
            size *top = work_waiting[count - 1], node = top[0], column = columns[node];
            int32_t group = top[1], left = children[node][0], right = children[node][1];
            float value = values[node];
            if (left == LEAF) {
                SIMD(row, n) score[row] += group_of[row] == group ? value : 0;
                count--;
            } else if (limits[1][column] < value || limits[0][column] >= value) {
                top[0] = limits[1][column] < value ? left : right;
            } else {
                int32_t missing_leaves = !missing_goes_left[node];
                SIMD(row, n) {
                    float entry = table[column][row];
                    int32_t leaves = (entry >= value) | ((entry != entry) & missing_leaves);
                    group_of[row] = leaves & (group_of[row] == group) ? right : group_of[row];
                }
                top[0] = left, work_waiting[count][0] = work_waiting[count][1] = right;
                count++;
            }
        }
    }
}
