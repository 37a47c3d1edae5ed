import tracemalloc

import numpy as np
import pytest

import vsum


def times_in_gf256(a, b):
    product = 0
    for bit in range(8):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ (0x11D if a & 0x80 else 0)
    return product


@pytest.mark.parametrize(
    ("field", "order"), [("gf256", 256), ("p31", 2**31 - 1), ("p61", 2**61 - 1), (251, 251)]
)
def test_a_product_matches_plain_arithmetic(field, order):
    rng = np.random.default_rng(1)
    matrix, rows = rng.integers(order, size=(3, 9)), rng.integers(order, size=(9, 131))
    if order == 256:
        terms = np.vectorize(times_in_gf256)(matrix[:, :, None], rows[None])
        expected = np.bitwise_xor.reduce(terms, axis=1)
    else:
        expected = matrix.astype(object) @ rows.astype(object) % order
    assert vsum.matmul(matrix, rows, field).tolist() == expected.tolist()
    assert (
        vsum.matmul(matrix[1], np.asfortranarray(rows)[:, ::2], field).tolist()
        == expected[1, ::2].tolist()
    )
    for outside in (order, -1):
        with pytest.raises(vsum.InvalidError):
            vsum.matmul([1], [[outside]], field)


def test_arrays_are_not_copied():
    rows, out = np.ones((8, 1 << 20), np.uint8), np.empty((1, 1 << 20), np.uint8)
    rows.flags.writeable = False
    tracemalloc.start()
    assert vsum.matmul([[1, 0, 0, 0, 0, 0, 0, 2]], rows, out=out) is out
    assert tracemalloc.get_traced_memory()[1] < 1 << 16 and (out == 3).all()
    tracemalloc.stop()


def test_bad_operands_are_refused():
    square = np.ones((2, 2), np.uint8)
    assert vsum.matmul(square, square).tolist() == vsum.matmul(square[:, :0], square[:0]).tolist()
    with pytest.raises(vsum.InvalidError, match="overlap"):
        vsum.matmul(square, square, out=square)
    with pytest.raises(vsum.InvalidError, match="shapes"):
        vsum.matmul(square, square[:1])
    with pytest.raises(TypeError, match="integers"):
        vsum.matmul(square, square / 2)
