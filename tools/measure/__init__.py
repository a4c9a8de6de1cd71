"""The programs behind tools/accuracy, tools/applications and tools/bench."""
