"""SomnOps against the tools that users would pick instead. See docs/performance.md."""

from somnops.execution.processes import use_one_thread

use_one_thread()  # For us and the peers alike, before any of them is imported.
