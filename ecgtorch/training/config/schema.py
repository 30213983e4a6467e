"""The keys of a config. docs/training.md explains each."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, model_validator

from ecgtorch.models.pipeline.parts import WAVEFORMS
from ecgtorch.models.pipeline.schema import BARE_NAME, ONE_OR_MANY, Frontend, Names, Part, Section


def _own_patterns(value: Any) -> Any:
    return {str(name): name for name in value} if isinstance(value, list) else value


Share = Annotated[float, Field(gt=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=2**31)]
LabelSource = Literal["aami", "symbol", "rhythm", "content", "beats", "record", "diagnoses", "age", "sex"]
PeakSource = Literal["auto", "reference", "rpeaks", "aziz", "elgendi"]
Metric = Literal["accuracy", "macro_f1", "mean_se", "mean_ppv", "last_f1"]
ReportMetric = Literal[Metric, "macro_auc", "mae", "rmse", "r2"]
Precision = Literal["32-true", "16-mixed", "bf16-mixed", "64-true"]
_PRECISIONS = {"32": "32-true", "16": "16-mixed", "bf16": "bf16-mixed", "64": "64-true"}
ClassWeight = Literal["balanced"] | dict[str, PositiveFloat] | None


class Noise(Section):
    database: str = "nstdb"
    record: str = "em"
    snr_db: float = Field(ge=-60, le=120)
    part: tuple[float, float] = (0, 1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 <= self.part[0] < self.part[1] <= 1:
            raise ValueError("part must be two rising shares of the noise record, such as [0, 0.5].")
        return self


class SourceConfig(Section):
    database: str
    records: Names | None = None
    exclude: Names = []
    folds: Annotated[list[int], ONE_OR_MANY] | None = None
    role: Literal["split", "train", "validation", "test"] = "split"
    lead: Names | None = None
    duration_s: PositiveFloat | None = None
    noise: Noise | None = None
    label: str | None = None
    labels_from: LabelSource | None = None
    peaks: PeakSource | None = None
    classes: Names | None = None
    rename: dict[str, str] = {}


_BARE_DATABASE = BeforeValidator(lambda value: {"database": value} if isinstance(value, str) else value)
Sources = Annotated[list[Annotated[SourceConfig, _BARE_DATABASE]], ONE_OR_MANY, Field(min_length=1)]


class Data(Section):
    sources: Sources
    labels_from: LabelSource | None = None
    classes: Annotated[dict[str, Names] | None, BeforeValidator(_own_patterns)] = None
    target: Literal["auto", "class", "multilabel", "regression"] = "auto"
    columns: Names = []
    peaks: PeakSource = "auto"
    per_class: PositiveInt | dict[str, PositiveInt] | None = None
    seed: Seed | None = 0


class Standardize(Section):
    name: Literal["standardize", "range"]
    limit: PositiveFloat | None = None


class Quantile(Section):
    name: Literal["quantile"]


class Transform(Section):
    name: Literal["transform"]
    kind: Literal["identity", "log", "reciprocal", "sqrt", "square", "cube", "arcsine"]


class Select(Section):
    name: Literal["select"]
    features: Annotated[Names, Field(min_length=1)]


class TTest(Section):
    name: Literal["ttest"]
    alpha: Share = 0.05


class RFE(Section):
    name: Literal["svm_rfe"]
    keep: PositiveInt = 10
    step: Share = 0.2
    max_examples: int = Field(default=1000, ge=10)


class PCA(Section):
    name: Literal["pca"]
    components: PositiveInt | Share = 0.95
    groups: Annotated[Names, Field(min_length=1)] = ["*"]


class LDA(Section):
    name: Literal["lda"]


Step = Annotated[
    Standardize | Quantile | Transform | Select | TTest | RFE | PCA | LDA,
    Field(discriminator="name"),
    BARE_NAME,
]


LBFGS_LIMITS = "lbfgs has no devices, clip_norm, patience or mixed precision. Set optimizer to adamw."


class TrainerSettings(Section):
    """How to train.

    Attributes:
        optimizer: ``adamw``, or ``lbfgs`` for a small network. L-BFGS takes up to ``iterations`` steps on the
            whole training set, with ``weight_decay`` as its penalty.
        patience: Stop after this many epochs without a better validation loss; None never stops early.
        clip_norm: Upper limit for the norm of the gradient.
        accelerator: As in Lightning: cpu, gpu, mps or auto.
        devices: More than one trains with DDP in new processes, so the loss and the batches must pickle.
        precision: As in Lightning. Filters keep float32 under mixed precision.
        strategy: As in Lightning.
        logger: What keeps the losses under the run's ``logs/``.
        options: Any other arguments of Lightning's ``Trainer``.
    """

    epochs: int = Field(default=30, ge=1, le=1_000_000)
    learning_rate: float = Field(default=3e-3, gt=0)
    weight_decay: float = Field(default=1e-4, ge=0)
    batch_size: int = Field(default=256, ge=1)
    optimizer: Literal["adamw", "lbfgs"] = "adamw"
    iterations: int = Field(default=100, ge=1)
    schedule: Literal["constant", "one_cycle"] = "constant"
    patience: int | None = Field(default=None, ge=1)
    clip_norm: float | None = Field(default=None, gt=0)
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps", "tpu"] = "auto"
    devices: int = Field(default=1, ge=1)
    precision: Annotated[Precision, BeforeValidator(lambda given: _PRECISIONS.get(str(given), given))] = (
        "32-true"
    )
    strategy: str | None = None
    logger: Literal["csv", "tensorboard"] | None = "csv"
    options: dict[str, Any] = {}
    seed: Seed = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        is_plain = self.devices == 1 and not (self.clip_norm or self.patience or "mixed" in self.precision)
        if self.optimizer == "lbfgs" and not is_plain:
            raise ValueError(LBFGS_LIMITS)
        return self


Widths = list[Annotated[int, Field(ge=1, le=4096)]]


class NetworkHead(Section):
    """What the heads that gradients train have in common."""

    class_weight: ClassWeight = None
    max_examples: int | None = Field(default=None, ge=10)
    validation_share: Share = 0.2
    end_to_end: bool = False
    augment: Annotated[list[Part], ONE_OR_MANY] = []
    trainer: TrainerSettings = TrainerSettings()


class MLPHead(NetworkHead):
    name: Literal["mlp"]
    hidden: Widths = Field(default=[32], max_length=16)
    activation: Literal["relu", "tanh", "sigmoid"] = "relu"
    dropout: float = Field(default=0, ge=0, lt=1)


class ConvHead(NetworkHead):
    name: Literal["conv"]
    widths: Widths = Field(default=[32, 48, 64], min_length=1, max_length=16)
    kernel: int = Field(default=5, ge=1, le=101)
    dropout: float = Field(default=0.3, ge=0, lt=1)
    members: int = Field(default=1, ge=1, le=64)
    knee_mv: PositiveFloat = 0.2


class ModuleHead(NetworkHead):
    name: Literal["module"]


class Grid(Section):
    C: list[PositiveFloat] = []
    gamma: list[PositiveFloat] = []
    folds: int = Field(default=3, ge=2)
    metric: Metric = "macro_f1"
    max_examples: int | None = Field(default=None, ge=10)


class SVMHead(Section):
    name: Literal["svm"]
    kernel: Literal["rbf", "quadratic", "linear"] = "rbf"
    C: PositiveFloat = 1.0
    gamma: Literal["scale"] | PositiveFloat = "scale"
    class_weight: ClassWeight = None
    max_examples: int | None = Field(default=20_000, ge=10)
    max_iterations: int = Field(default=10_000_000, ge=1, lt=2**31)
    grid: Grid | None = None


class KNNHead(Section):
    name: Literal["knn"]
    k: PositiveInt = 10
    max_examples: int | None = Field(default=20_000, ge=10)


class TreeHead(Section):
    name: Literal["tree"]
    max_splits: int = Field(default=100, ge=1, le=4000)
    class_weight: ClassWeight = None
    max_examples: int | None = Field(default=None, ge=10)


class BayesHead(Section):
    name: Literal["naive_bayes"]
    max_examples: int | None = Field(default=20_000, ge=10)


Head = Annotated[
    MLPHead | ConvHead | ModuleHead | SVMHead | KNNHead | TreeHead | BayesHead,
    Field(discriminator="name"),
    BARE_NAME,
]


class Protocol(Section):
    split: Literal["patients", "leaky_records", "leaky_examples"] = "patients"
    folds: int | None = Field(default=None, ge=2, le=1000)
    train_share: Share | None = None
    repeats: int = Field(default=1, ge=1, le=1000)
    leaky_balance: bool = False
    given: bool | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.folds and self.train_share:
            raise ValueError("give folds or train_share, not both. Set the other to null.")
        if self.leaky_balance and self.split != "leaky_examples":
            raise ValueError("leaky_balance balances before splitting, so it needs split: leaky_examples.")
        return self


class Report(Section):
    metrics: Annotated[list[ReportMetric], ONE_OR_MANY, Field(min_length=1)] = ["accuracy", "macro_f1"]
    best_of: Names = []
    mean_over: Names = []
    baseline: dict[str, str] = Field(default={}, max_length=1)
    plots: bool = False
    spread_over: Names = []
    spread: Literal["sd", "interval"] = "sd"


Reports = Annotated[list[Report], ONE_OR_MANY]


class Classification(Section):
    task: Literal["classification"] = "classification"
    seed: Seed = 0
    data: Data
    frontend: Frontend
    steps: list[Step] = Field(default=[Standardize(name="standardize")], max_length=32)
    balance: Literal["none", "undersample", "duplicate", "smote"] = "none"
    head: Head
    protocol: Protocol = Protocol()
    report: Reports = [Report()]

    @property
    def end_to_end(self) -> bool:
        return isinstance(self.head, NetworkHead) and self.head.end_to_end

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.data.seed is None:
            self.data.seed = self.seed
        roles, protocol = {source.role for source in self.data.sources}, self.protocol
        if "test" in roles and (protocol.folds or protocol.train_share or protocol.split == "leaky_examples"):
            raise ValueError("a source has the role test, so nothing is split. Remove the protocol's keys.")
        if not (roles & {"split", "train"} and roles & {"split", "test"}):
            names = " or ".join(sorted(roles))
            raise ValueError(f"every source has the role {names}. Add another, or remove the role.")
        if protocol.leaky_balance and roles != {"split"}:
            raise ValueError("leaky_balance mixes all sources. Remove their roles.")
        if not isinstance(head := self.head, NetworkHead):
            return self
        is_waveform = bool(self.frontend.features) and self.frontend.features[0].get("name") in WAVEFORMS
        if is_waveform and "steps" not in self.model_fields_set and not isinstance(head, MLPHead):
            self.steps = []  # the network is to see the samples in mV
        if isinstance(head, ConvHead) and not is_waveform:
            raise ValueError(f"the head conv needs a waveform as its first feature: {', '.join(WAVEFORMS)}.")
        if isinstance(head, ConvHead) and not all(
            isinstance(s, Standardize | Quantile | Transform) for s in self.steps
        ):
            raise ValueError(
                "the head conv needs its samples in their places. Remove the steps that select or mix."
            )
        if head.augment and not head.end_to_end and (self.steps or not is_waveform):
            raise ValueError(
                "augment needs end_to_end: true, or a waveform as the first feature and steps: []."
            )
        if head.end_to_end and (self.balance != "none" or head.max_examples or self.frontend.unit == "rr"):
            raise ValueError(
                "end_to_end trains on the signal: no balance, max_examples or unit rr. Remove it."
            )
        is_random = head.end_to_end or head.augment or vars(head).get("dropout") or isinstance(head, ConvHead)
        if is_random and head.trainer.optimizer == "lbfgs":
            raise ValueError(
                "end_to_end, dropout, augment and conv need batches. Set head.trainer.optimizer to adamw."
            )
        return self


class Detection(Section):
    task: Literal["detection"]
    sources: Sources
    detector: Part = {"name": "rpeaks"}
    wave: Literal["r", "p", "t"] = "r"
    tolerance_s: PositiveFloat = 0.15
    report: Reports = [Report(metrics=["mean_se", "mean_ppv", "macro_f1"])]


class StageConfig(Section):
    """The config of one of the analyser's stages. docs/models/README.md explains each key."""

    train: Names = Field(min_length=1)
    test: Names = []
    folds: int = Field(default=0, ge=0, le=25)
    steps: int = Field(default=500, ge=1)
    bias: dict[str, float] = {}
    labels: Literal["shipped", "own"] = "shipped"
    rename: dict[str, str] = {}
    trainer: TrainerSettings = TrainerSettings()
