"""The Pyomo face of the transformations: applying, undoing, and mapping components."""

from __future__ import annotations

import copy
import logging
import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Objective, Transformation, TransformationFactory
from pyomo.core.base.transformation import ReverseTransformationToken

from pyomo_ppr.errors import PPRError
from pyomo_ppr.formulations.base import Formulation
from pyomo_ppr.maths.linear_system import LinearSystem
from pyomo_ppr.options import parse
from pyomo_ppr.reading.cloning import clone
from pyomo_ppr.reading.scopes import lies_in, require_block
from pyomo_ppr.reading.walk import describe, variables_in
from pyomo_ppr.transformations.cutoff import AUTO, find_point
from pyomo_ppr.transformations.lookup import replacement_of
from pyomo_ppr.transformations.options import for_model
from pyomo_ppr.transformations.pipeline import Job, build
from pyomo_ppr.transformations.record import Part, Record, require_records, still_nonlinear
from pyomo_ppr.transformations.selection import records_to_replace

logger = logging.getLogger("pyomo_ppr")


class _Replaced(list[Record]):
    """Records that are off the model, which a clone of the model therefore cannot restore."""

    def __deepcopy__(self, memo: dict[int, Any]) -> _Replaced:
        return _Replaced()


class MultilinearTransformation(Transformation):
    """Runs the pipeline. A subclass declares ``NAME`` and ``CONFIG``, and picks a formulation."""

    NAME: str
    CONFIG: ConfigDict
    _RECURSIVE = False

    def _formulation(self, system: LinearSystem, options: dict[str, Any]) -> Formulation:
        raise NotImplementedError

    def job(self, model: Any, given: dict[str, Any]) -> Job:
        """Return the work for some options that have been checked."""
        options = for_model({**self.CONFIG.value(), **given}, model.model())
        replaced = records_to_replace(model, options)
        return Job(options, replaced, lambda s: self._formulation(s, options), self._RECURSIVE)

    def _jobs(self, model: Any, given: dict[str, Any]) -> list[Job]:
        return [self.job(model, given)]

    def _create_using(self, model: Any, **kwds: Any) -> Any:
        """As Pyomo's, whose clone hangs on an expression that is a few hundred levels deep."""
        require_block(model, self.NAME)
        memo: dict[int, Any] = {}
        twin = clone(model, memo)
        self._apply_to(twin, **copy.deepcopy(kwds, memo))
        return twin

    def _apply_to(self, model: Any, **kwds: Any) -> ReverseTransformationToken | None:
        require_block(model, self.NAME)
        given = parse(self.CONFIG, kwds, self.NAME)
        if "reverse" in given:
            _undo(model, given["reverse"])
            return None
        jobs = self._jobs(model, given)
        for job in jobs:
            if given.get("cutoff") == AUTO:
                job.point = find_point(model, job.replaced)
        return self.run(model, jobs)

    def run(self, model: Any, jobs: list[Job]) -> ReverseTransformationToken:
        """Do the jobs, and put their results into the model; or raise, and change nothing."""
        with PauseGC():
            replaced = _Replaced(record for job in jobs for record in job.replaced)
            for record in replaced:
                _check_replaceable(record)
            records = [build(model, job) for job in jobs]
            for record in records:
                record.name = self.NAME
            swap(replaced, records)
        try:
            for record in records:
                if stand_ins := record.block.component("stand_ins"):
                    TransformationFactory("gdp.bigm").apply_to(model, targets=[stand_ins])
        except Exception:
            swap(records, replaced)
            raise
        nonlinear = still_nonlinear(require_records(model))
        if nonlinear:
            more = f" and {len(nonlinear) - 10} more" if len(nonlinear) > 10 else ""
            keeping = any(record.options["functions"] == "keep" for record in records)
            hint = ' Pass functions="relax" to enclose functions too, for a MILP.' * keeping
            logger.warning(
                f"{self.NAME}: {', '.join(nonlinear[:10])}{more} will remain nonlinear, so the "
                f"model needs a global MINLP solver to give a bound.{hint}"
            )
        for caution in (caution for record in records for caution in record.cautions):
            logger.warning(f"{self.NAME}: {caution}")
        undo = {"records": records, "replaced": replaced}
        return ReverseTransformationToken(type(self), model, [], undo)

    def get_transformed_constraints(self, source: Any) -> list[Any]:
        """Return what replaced a constraint, or each member of an indexed one.

        An objective is rewritten in place, so it maps to itself.
        """
        members = list(source.values()) if source.is_indexed() else [source]
        found = [row for c in members for part in _parts(source) for row in part.replacements(c)]
        if source.ctype is Objective:
            rewritten = {id(o) for r in require_records(source.model()) for o, _, _ in r.objectives}
            found = [objective for objective in members if id(objective) in rewritten]
        if not found:
            raise PPRError(
                f"'{source.name}' was not transformed: it is no target, or has no product."
            )
        return found

    def get_src_constraint(self, transformed: Any) -> Any:
        """Return the user's constraint that a constraint replaced."""
        for part in _parts(transformed):
            for source, replacement in (*part.rows.items(), *part.more_rows):
                if replacement is transformed:
                    return source
        raise PPRError(f"'{transformed.name}' replaces none of the model's constraints.")

    def get_transformed_term(self, term: Any, disjunct: Any = None) -> Any:
        """Return the linear expression that replaced a `Multilinear`, a product or a function.

        Name the ``disjunct`` for a term that was relaxed in more than one place.
        """
        variables = list(variables_in(term))
        if not variables:
            raise PPRError(f"'{term}' holds no variable. Pass a product or a Multilinear.")
        for record in require_records(variables[0].model()):
            for part in record.parts:
                if disjunct is None or part.disjunct is disjunct:
                    found = replacement_of(term, part, record.options.get("functions", "keep"))
                    if found is not None:
                        return found
        raise PPRError(
            f"'{describe(term)}' was not transformed: no targeted row holds that product."
        )

    def get_src_term(self, var: Any) -> Any:
        """Return the term or the lifted expression that one of our variables stands for."""
        for part in _parts(var):
            for product in (*part.products, *part.open_terms):
                if product.var is var and product.function is not None:
                    return product.source
                if product.var is var:
                    return math.prod(factor.source for factor in product.factors)
                for factor in product.factors:
                    if factor.var is var and factor.source is not var:
                        return factor.source / factor.unit
        raise PPRError(f"'{var.name}' stands for no term of the model.")


def _parts(component: Any) -> Iterator[Part]:
    for record in require_records(component.model()):
        yield from record.parts


def swap(leaving: list[Record], coming: list[Record]) -> None:
    """Take some transformations out of their model, and put others in."""
    for record in leaving:
        record.detach()
    for record in coming:
        record.attach()


def _check_replaceable(record: Record) -> None:
    """A relaxation that Pyomo.GDP has copied stays behind, which is harmless while it is valid."""
    if any(part.frozen for part in record.parts) and record.restriction:
        raise _frozen_error(record, "replaced")
    if any(part.frozen or part.stand_in for part in record.parts):
        try:
            record.assumptions.check()
        except PPRError as error:
            raise _frozen_error(record, "brought up to date") from error


def _frozen_error(record: Record, action: str) -> PPRError:
    disjunct = next(part.disjunct for part in record.parts if part.frozen or part.stand_in)
    return PPRError(
        f"Pyomo.GDP has transformed '{disjunct.name}' with our rows in it, so they cannot be "
        f"{action}. Start again from a clone that was made before that."
    )


def _undo(model: Any, token: Any) -> None:
    if not isinstance(token, ReverseTransformationToken) or "records" not in token.reverse_dict:
        raise PPRError("reverse= takes the token that apply_to returned.")
    records = token.reverse_dict["records"]
    for record in records:
        if not lies_in([record.block], {id(model)}):
            raise PPRError(
                f"The token's transformation is not on '{model.name}': it belongs to another "
                "model, or was undone or replaced. Undo the latest transformation first."
            )
        if any(part.frozen for part in record.parts):
            raise _frozen_error(record, "undone")
        for objective, _, new in record.objectives:
            used = variables_in(objective.expr) if objective.expr is not new else ()
            if lies_in(used, {id(record.block)}):
                raise PPRError(
                    f"'{objective.name}' was edited after the transformation and still uses its "
                    "variables. Set it to an expression in the model's own variables first."
                )
    swap(records, token.reverse_dict["replaced"])
