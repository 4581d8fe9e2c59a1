"""One self-contained page for any result."""

from collections.abc import Sequence

import jinja2

from ..checks import strict_options
from ..io.textfiles import FilePath
from ..io.writing import write_whole
from ..results.base import Result
from ..results.store import check_result
from ..results.target import read_target
from .first_page import first_page, method_name
from .sections import appendices, sections


@strict_options
def write_report(
    result: Result,
    path: FilePath,
    *,
    target_beta: float | None = None,
    axes: Sequence[str] | None = None,
) -> None:
    """Write the answer, the verdict and all that a checking engineer needs, as one HTML file.

    The page has no script and loads nothing. It prints to A4, and holds the runs as a CSV.

    Parameters
    ----------
    result
        The result of any method. Its ``title`` is the heading.
    path
        Its folder is made if need be. An earlier file is replaced whole or not at all.
    target_beta
        The least β that is acceptable, in the place of the result's own target.
    axes
        The variables of the surface plot, as for `plots.surface`.

    Examples
    --------
    >>> import surrogel as sg
    >>> problem = sg.Problem({"R": sg.Normal(mean=5, std=1, unit="kN")}, lambda R: R - 1)
    >>> sg.write_report(sg.analyze(problem, rng=0), "report.html", target_beta=3.8)
    """
    check_result(result)
    if (target := read_target(target_beta)) is not None:
        result = result._with_target(target)
    if axes is not None:
        result = result._along(axes)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("page.html").render(
        result=result,
        method=method_name(result),
        first=first_page(result),
        sections=sections(result),
        appendices=appendices(result),
    )
    write_whole(path, page)
