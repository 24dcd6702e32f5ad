"""Kernels that sum a forest's leaf depths for rows. All give the same integers.

Nodes are in preorder: a branch's left child follows it, `right` names the other, and a leaf
has feature -1. A row goes right when its feature is above the threshold.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sapwood.arrays import Array, Rows
from sapwood.jit import kernel

BLOCK = 2048  # rows
LANES = 64
BOTH_LEAVES, LEFT_LEAF, RIGHT_LEAF, NO_LEAF, TREE_END, LONE_LEAF = range(6)
INSTRUCTION = np.dtype(
    [
        ("kind", "i2"),
        ("slot", "i2"),
        ("rank", "i2"),
        ("left", "i2"),
        ("right", "i2"),
        ("feature", "i2"),
    ]
)


@kernel
def walk(
    roots: Array, feature: Array, threshold: Array, right: Array, depth: Array, normals: Rows,
    rows: Rows, totals: Array,
) -> None:  # fmt: skip
    """Follow each row down each tree. With `normals`, a branch's feature is a row of them."""
    for start in range(0, len(rows), 64):  # One tree stays in cache for a run of rows.
        for root in roots:
            for row in range(start, min(start + 64, len(rows))):
                node = root
                while feature[node] >= 0:
                    if len(normals):
                        value = np.float32(0)
                        for column in range(rows.shape[1]):
                            value += normals[feature[node], column] * rows[row, column]
                    else:
                        value = rows[row, feature[node]]
                    node = right[node] if value > threshold[node] else node + 1
                totals[row] += depth[node]


@kernel
def assemble(
    roots: Array, feature: Array, rank: Array, right: Array, depth: Array, program: Array
) -> int:
    """Turn trees into instructions for a stack machine. Returns how many there are."""
    count = 0
    for tree in range(len(roots)):
        end = roots[tree + 1] if tree + 1 < len(roots) else len(feature)
        height = 0
        # Backwards through preorder, both children come before their parent, the left last.
        for node in range(end - 1, roots[tree] - 1, -1):
            if feature[node] < 0:
                continue
            left_leaf, right_leaf = feature[node + 1] < 0, feature[right[node]] < 0
            each = program[count]
            if left_leaf:
                each.kind = BOTH_LEAVES if right_leaf else LEFT_LEAF
            else:
                each.kind = RIGHT_LEAF if right_leaf else NO_LEAF
            height += int(left_leaf) + int(right_leaf) - 1
            each.slot, each.feature, each.rank = height - 1, feature[node], rank[node]
            each.left, each.right = depth[node + 1], depth[right[node]]
            count += 1
        program[count].kind = TREE_END if height else LONE_LEAF
        program[count].left = depth[roots[tree]]
        count += 1
    return count


@intrinsic
def _choose(
    _typing: Any, stack: Any, out: Any, ranks: Any, at: Any, rank: Any, left: Any, right: Any
) -> Any:
    """`stack[out:] = where(ranks[at:] > rank, right, left)` over LANES rows, as vector code.

    An int16 operand is a leaf's depth, and an int64 one an offset into the stack.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(16), LANES)

        def address(array: int, offset: int) -> Any:
            view = context.make_array(signature.args[array])(context, builder, arguments[array])
            return builder.bitcast(builder.gep(view.data, [arguments[offset]]), vector.as_pointer())

        def operand(index: int) -> Any:
            if signature.args[index] != types.int16:
                return builder.load(address(0, index), align=2, typ=vector)
            one = builder.insert_element(vector(ir.Undefined), arguments[index], ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))

        above = builder.icmp_signed(
            ">", builder.load(address(2, 3), align=2, typ=vector), operand(4)
        )
        builder.store(builder.select(above, operand(6), operand(5)), address(0, 1), align=2)
        return context.get_dummy_value()

    return types.void(stack, types.int64, ranks, types.int64, rank, left, right), generate


@kernel
def sweep(
    program: Array, cuts: Rows, cut_starts: Array, rows: Rows,
    column: Rows, ranks: Array, stack: Array, totals: Array,
) -> None:  # fmt: skip
    """Evaluate every branch for a block of rows at once, which needs no jumps and no gathers.

    Each value is first replaced by its rank among the forest's thresholds, so a comparison
    is exact in 16 bits. `cuts` holds them for each feature as a search tree in heap order.
    """
    for start in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - start)
        for feature in range(rows.shape[1]):
            own = cuts[cut_starts[feature] : cut_starts[feature + 1]]
            found = ranks[feature * BLOCK : (feature + 1) * BLOCK].view(np.uint16)
            for row in range(count):
                column[row] = rows[start + row, feature]
                found[row] = 1
            width = 1
            while width < len(own):
                for row in range(count):
                    node = np.uint64(found[row])
                    found[row] = node + node + np.uint64(own[node] < column[row])
                width *= 2
            for row in range(count):
                found[row] -= width
        block = totals[start : start + count]
        for each in program:
            slot, at = each.slot * BLOCK, each.feature * BLOCK
            rank, left, right = each.rank, each.left, each.right
            if each.kind == BOTH_LEAVES:
                for row in range(0, count, LANES):
                    _choose(stack, slot + row, ranks, at + row, rank, left, right)
            elif each.kind == LEFT_LEAF:
                for row in range(0, count, LANES):
                    _choose(stack, slot + row, ranks, at + row, rank, left, slot + row)
            elif each.kind == RIGHT_LEAF:
                for row in range(0, count, LANES):
                    _choose(stack, slot + row, ranks, at + row, rank, slot + row, right)
            elif each.kind == NO_LEAF:
                for row in range(0, count, LANES):
                    _choose(
                        stack, slot + row, ranks, at + row, rank, slot + BLOCK + row, slot + row
                    )
            elif each.kind == TREE_END:
                for row in range(count):
                    block[row] += stack[row]
            else:
                for row in range(count):
                    block[row] += left


@kernel
def is_preorder(roots: Array, feature: Array, right: Array, pending: Array) -> bool:
    """Whether the nodes are whole trees, back to back, no deeper than `pending` is long."""
    node = 0
    for root in roots:
        if root != node:
            return False
        waiting = level = 0
        while True:
            if node >= len(feature):
                return False
            node += 1
            if feature[node - 1] >= 0:
                level += 1
                if level > len(pending):
                    return False
                pending[waiting, 0], pending[waiting, 1] = right[node - 1], level
                waiting += 1
            elif waiting == 0:
                break
            else:
                waiting -= 1
                level = pending[waiting, 1]
                if pending[waiting, 0] != node:
                    return False
    return node == len(feature)
