"""Compilation and its cache."""


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch, caplog):
    from numba.core.caching import CacheImpl

    from bayesqlp import _jit

    def double(x):
        return 2 * x

    double.__module__ = "bayesqlp.example"
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    _jit._announce.cache_clear()
    assert _jit.kernel(double)(2) == 4 and "NUMBA_CACHE_DIR" in caplog.text
