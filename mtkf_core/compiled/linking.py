"""Lets Numba optimise a loop and all that it calls once, as a whole.

By default it optimises and assembles each function together with everything below it, so the
innermost ones are compiled again at every level. That takes several times as long.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# This overrides Numba's private methods, so other versions get the slow default.
KNOWN_VERSIONS = (0, 59), (0, 68)


class _Part(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once the part is final, it has no machine code for Numba to attach anything to."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _PartCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Part(self.state.targetctx.codegen(), "mtkf")


def options() -> dict[str, Any]:
    """For functions that only compiled code calls."""
    oldest, newest = KNOWN_VERSIONS
    known = oldest <= tuple(numba.version_info.short) <= newest
    return {"pipeline_class": _PartCompiler} if known else {}
