"""Writes one small valid file of each form into a folder, for the fuzzer to start from."""
import struct
import sys
from pathlib import Path
from typing import Iterator

MAT, VEC = 1211216, 1211214
TABLES = ["1.5,-2e-7,3\n4,5,6\n", "t0;t1\r\n1,5;2,25D+01;\r\n;;\r\n", "# note\n1\t2 # more\n\n3\t4", "0,05\n-2,5\n30\n",
          ',0,1\n0,"1.5",2\n1,3,4\n', "(1+0j) 2.5-100 \u22123\n", "-1234567.8901234567e-30", "x\nNaN\n#N/A\n"]


def texts() -> Iterator[str]:
    yield from TABLES
    yield "%%MatrixMarket vector coordinate real general\n3 1\n2 7\n"
    for field, value in {"real": " 1.5", "integer": " 2", "complex": " 1 0", "pattern": ""}.items():
        for symmetry, entries in {"general": 4, "symmetric": 3, "skew-symmetric": 1, "hermitian": 3}.items():
            yield f"%%MatrixMarket matrix coordinate {field} {symmetry}\n% note\n3 3 2\n2 1{value}\n3 2{value}\n"
            yield f"%%MatrixMarket matrix array {field} {symmetry}\n2 2\n" + f"{value}\n" * entries


def seeds() -> Iterator[bytes]:
    yield from (text.encode() for text in texts())
    yield from (TABLES[0].encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"))
    for index in "iq":
        for values in ([1.5, 2.0], [1.5, 0.0, 2.0, 0.0]):
            for head in ([MAT, 2, 3, 2, 1, 1, 2, 0], [MAT, 1, 2, -1], [VEC, 2]):
                whole = struct.pack(f">{len(head)}{index}{len(values)}d", *head, *values)
                yield from (whole, whole * 2)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    for number, seed in enumerate(seeds()):
        (folder / str(number)).write_bytes(seed)
