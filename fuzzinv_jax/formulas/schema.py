"""The `[model]` table of a sweep file."""

from pydantic import BaseModel, ConfigDict

Expression = str | float


class Table(BaseModel):
    """A TOML table whose keys are all known."""

    model_config = ConfigDict(extra="forbid", strict=True, arbitrary_types_allowed=True)


class DecisionTable(Table):
    min: Expression | None = None
    max: Expression | None = None
    start: Expression | None = None
    integer: bool = False


class CycleTable(Table):
    demand: Expression
    decay: Expression | None = None
    patience: Expression | None = None
    stockout: Expression
    length: Expression
    breaks: list[Expression] = []


class CaseTable(Table):
    name: str
    when: list[str] = []
    definitions: dict[str, Expression] = {}


class ModelTable(Table):
    minimize: str | None = None
    maximize: str | None = None
    limit: Expression | None = None
    subject_to: list[str] | dict[str, str] = []
    decisions: dict[str, DecisionTable]
    definitions: dict[str, Expression] = {}
    cycle: CycleTable | None = None
    cases: list[CaseTable] = []
