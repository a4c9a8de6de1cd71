import subprocess
import sys


def test_corrupt_messages_and_captures_are_used_or_refused_within_a_memory_cap(tmp_path):
    command = [sys.executable, "-W", "error", "-m", "tests.receiver.fuzz", tmp_path, "1000"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    # Frames used and rejected, captures read and refused: the damage is neither slight nor total.
    assert min(map(int, result.stdout.split())) > 30
