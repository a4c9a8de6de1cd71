import ast
from pathlib import Path

import dsp


def test_dsp_imports_nothing_that_moves_data():
    imported = set()
    for path in Path(dsp.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    assert "numba" in imported
    assert not imported & {"receiver", "zmq", "socket", "os", "pathlib", "time", "threading", "io"}
