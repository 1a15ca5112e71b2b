"""Random numbers for a compiled `sample_posterior`, from the `rng` that it is handed."""

from __future__ import annotations

from ctypes import CFUNCTYPE, c_double, c_void_p

from partita import _core

_uniform, _normal, _gamma = _core.draw_addresses()

#: `draw_uniform(rng)` is on [0, 1), and `draw_normal(rng)` is standard.
draw_uniform = CFUNCTYPE(c_double, c_void_p)(_uniform)
draw_normal = CFUNCTYPE(c_double, c_void_p)(_normal)
#: `draw_gamma(rng, shape)` has rate 1.
draw_gamma = CFUNCTYPE(c_double, c_void_p, c_double)(_gamma)
