"""The arrays that a NumPy or MATLAB file holds."""

from receiver.files import matlab, npy
from receiver.files.archive import ZIP_MAGIC
from receiver.files.input import Input
from receiver.files.stored import StoredArray


def read_variables(source: Input) -> dict[str, StoredArray] | None:
    """Arrays by name (a .npy file's has none), or None if this is another kind of file."""
    head = source.peek(8)
    suffix = source.path.suffix.lower() if source.path else ""
    if head.startswith(npy.MAGIC):
        return {"": npy.read_npy(source)}
    if head.startswith(ZIP_MAGIC):
        return npy.read_npz(source)
    if head.startswith((matlab.MAGIC, matlab.HDF5_MAGIC)) or (suffix == ".mat" and 0 in head[:4]):
        return matlab.read_mat(source)
    return None
