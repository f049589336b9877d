"""Calibration: minimise ‖H ∘ (X − C)‖_F over the X ⪰ min_eig·I within entrywise bounds.

A call passes through `api` → `pipeline` → `plan`, which tries its routes in order and checks what they reach.
A route is one of the `shortcuts`, or an engine under the `finisher`. The answer comes back as a `result`.

    problem/    what is asked, checked
    engines/    the methods
    validity/   what makes an answer exact, and proves it
    many/       stacks, panels and executors
    ranges/     `entry_ranges`
    sparse/     `calibrate_sparse`
    report/     the workbook for an auditor

docs/architecture.md has a glossary, and docs/references.md the works that the docstrings cite.
"""
