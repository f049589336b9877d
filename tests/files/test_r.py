"""The manual's R function, and files that R itself wrote."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ..helpers import ROOT
from .test_files import filled
from .test_forms import M

pytestmark = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
DEFINE_M = 'M <- matrix(c(1, .9, -.4, .9, 1, .8, -.4, .8, 1), 3, dimnames = rep(list(c("a", "b", "c")), 2))\n'


def rscript(code, folder, **variables):
    (folder / "script.R").write_text(code, encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    done = subprocess.run(
        ["Rscript", "script.R"], cwd=folder, env=environment | variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode(errors="replace")


def manual():
    return re.findall(r"```r\n(.*?)```", (ROOT / "docs/r.md").read_text(encoding="utf-8"), re.DOTALL)


def test_the_manual_s_page(tmp_path):
    checks = """
        stopifnot(all.equal(X, cor(airquality[1:4], use = "pairwise"), tolerance = 1e-12))
        said <- tryCatch(calibrate(M, fixed = M != 1), error = conditionMessage)
        stopifnot(grepl("no valid matrix .* 'a', 'b', 'c'", said))
        M[1, 2] <- 0.7
        stopifnot(grepl("not symmetric", tryCatch(calibrate(M), warning = conditionMessage)))
    """
    rscript("\n".join([*manual(), DEFINE_M, checks]), tmp_path)


def test_the_manual_s_function_where_the_console_is_not_utf8(tmp_path):
    checks = r"""
        dimnames(M) <- rep(list(c("Z\xc3\xbcrich", "Gen\u00e8ve", "c")), 2)
        M[1, 2] <- 0.7
        X <- withCallingHandlers(calibrate(M), warning = function(w) said <<- conditionMessage(w))
        stopifnot(identical(dimnames(X), dimnames(M)), grepl("not symmetric.*Gen.+ve", said))
        stopifnot(Sys.getenv("PYTHONIOENCODING") == "latin-1")
    """
    rscript("\n".join([manual()[0], DEFINE_M, checks]), tmp_path, LC_ALL="C", PYTHONIOENCODING="latin-1")


def test_nothing_else_in_a_workspace_hides_the_matrix(read, tmp_path):
    rscript(
        DEFINE_M
        + r"""
        plain <- function(x) x + 1; compiled <- compiler::cmpfun(function(x) for (i in x) print(i))
        model <- glm(am ~ wt, binomial, mtcars); counts <- table(a = 1:2, a = 1:2); own <- list(sd, mean, sum)
        loop <- new.env(); loop$loop <- loop; delayedAssign("later", 1, assign.env = loop)
        odd <- list(as.raw(0:255), 1i, expression(a), stdin(), as.POSIXlt("2024-01-01"), "a \"?\n", "", NA)
        vast <- 1:1e10; formal <- setClass("P", representation(x = "numeric"))(x = 1)
        for (i in 1:1100) assign(paste0("v", i), i)
        saved <- c(setdiff(ls(), "M"), "M")
        save(list = saved, file = "usual.good"); save(list = saved, file = "ascii.good", ascii = TRUE)
        save(model, odd, M, file = "old.good", version = 2); save(odd, M, file = "hex.good", ascii = NA)
        writeBin(serialize(list(model = model, M = M), NULL, xdr = FALSE), "native.good")
        saveRDS(`colnames<-`(unname(M), c(1e5, 0.1 + 0.2, 1 / 3)), "numbers")
        """,
        tmp_path,
    )
    for kind in "usual", "ascii", "old", "hex", "native":
        table = read((tmp_path / f"{kind}.good").read_bytes(), sheet="M")
        assert (table.labels, table.values.tolist()) == (list("abc"), M.tolist()), kind
    assert read((tmp_path / "numbers").read_bytes()).labels == ["1e+05", "0.3", "0.333333333333333"]


def test_what_r_saves(read, tmp_path):
    rscript(
        DEFINE_M
        + """
        for (kind in c("gzip", "bzip2", "xz")) saveRDS(M, paste0(kind, ".good"), compress = kind)
        saveRDS(M, "ascii.good", ascii = TRUE, compress = FALSE)
        saveRDS(M[, 3:1], "old.good", version = 2)
        saveRDS(as.data.frame(M), "frame.good")
        saveRDS(as.data.frame(as.table(M)), "pairs.good")
        saveRDS(`rownames<-`(M, NULL), "columns.good")
        saveRDS(list(n = 9, cor = M, call = quote(f(x))), "list.good")
        saveRDS(replace(M, upper.tri(M), NA), "triangle.good")
        seed <- 1; save(M, seed, file = "workspace.good")
        capture.output(print(M), file = "printed.good")
        fit <- list(cor = M, cov = 2 * M); save(fit, file = "two")
        capture.output(print(fit), file = "two printed")
        saveRDS(matrix(c(1L, NA, NA, 1L), 2), "whole")
        saveRDS(data.frame(day = as.Date("2024-01-01") + 1:3, x = c(1L, NA, 3L), y = c(.5, 1, NA)), "data")
        saveRDS(ts(cbind(x = c(1, NA, 3), y = c(.5, 1, NA))), "series")
        """,
        tmp_path,
    )
    paths = list(tmp_path.glob("*.good"))
    assert len(paths) == 12
    for path in paths:
        table = read(path.read_bytes())
        assert table.labels == list("abc"), path
        assert_array_equal(filled(table.values), M)
    assert_array_equal(read((two := (tmp_path / "two").read_bytes()), sheet="fit$cov").values, 2 * M)
    for content, words in (two, r"fit\$cor, fit\$cov"), ((tmp_path / "two printed").read_bytes(), "several"):
        with pytest.raises(ValueError, match=words):
            read(content)
    assert_array_equal(read((tmp_path / "whole").read_bytes()).values, [[1, np.nan], [np.nan, 1]])
    for name in "data", "series":
        table = read((tmp_path / name).read_bytes(), data=True)
        assert table.labels == ["x", "y"]
        assert_array_equal(table.values, [[1, 0.5], [np.nan, 1], [3, np.nan]])
