"""Model metrics, with scikit-learn's values.

Each takes the labels of two columns, or expressions such as ``col("p") > 0.5``, and gives an
expression: pass it to ``agg``, ``fit`` or ``contrast``, or do arithmetic on it. A row that lacks
either value is skipped. Classes may be booleans, numbers, text or categories.
"""

from typing import Any as _Any

from pdboot._statistics.expressions.builder import Expression as _Expression
from pdboot._statistics.metrics import metric as _metric

__all__ = [
    "accuracy",
    "average_precision",
    "balanced_accuracy",
    "brier",
    "cohen_kappa",
    "f1",
    "log_loss",
    "mae",
    "mape",
    "mcc",
    "mse",
    "precision",
    "r2",
    "recall",
    "rmse",
    "roc_auc",
    "specificity",
]


def roc_auc(y_true: _Any, y_pred: _Any, *, pos_label: _Any = None) -> _Expression:
    """The area under the ROC curve of the scores ``y_pred`` for the two classes in ``y_true``.

    ``pos_label`` is the positive class; by default the greater of the two.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0.1, 0.3, 0.6, 0.4, 0.8, 0.9] * 5})
    >>> df.jack.agg(pdboot.metrics.roc_auc("y", "p"))["estimate"].round(3).item()
    0.889
    """
    return _metric("roc_auc", y_true, y_pred, pos_label=pos_label)


def average_precision(y_true: _Any, y_pred: _Any, *, pos_label: _Any = 1) -> _Expression:
    """The mean precision at each positive row of ``y_true``, ranked by the scores ``y_pred``.

    ``pos_label`` is the positive class.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0.1, 0.3, 0.6, 0.4, 0.8, 0.9] * 5})
    >>> df.jack.agg(pdboot.metrics.average_precision("y", "p"))["estimate"].round(3).item()
    0.917
    """
    return _metric("average_precision", y_true, y_pred, pos_label=pos_label)


def log_loss(y_true: _Any, y_pred: _Any, *, pos_label: _Any = None) -> _Expression:
    """The mean of minus the log of the chance that ``y_pred`` gives the class in ``y_true``.

    ``y_pred`` is the chance of ``pos_label``, by default the greater of the two classes.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0.1, 0.3, 0.6, 0.4, 0.8, 0.9] * 5})
    >>> df.jack.agg(pdboot.metrics.log_loss("y", "p"))["estimate"].round(3).item()
    0.437
    """
    return _metric("log_loss", y_true, y_pred, pos_label=pos_label)


def brier(y_true: _Any, y_pred: _Any, *, pos_label: _Any = None) -> _Expression:
    """The mean squared gap between the chances ``y_pred`` and the two classes in ``y_true``.

    ``y_pred`` is the chance of ``pos_label``, by default the greater of the two classes.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0.1, 0.3, 0.6, 0.4, 0.8, 0.9] * 5})
    >>> df.jack.agg(pdboot.metrics.brier("y", "p"))["estimate"].round(3).item()
    0.145
    """
    return _metric("brier", y_true, y_pred, pos_label=pos_label)


def accuracy(y_true: _Any, y_pred: _Any) -> _Expression:
    """The share of rows in which ``y_pred`` is ``y_true``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.accuracy("y", "p"))["estimate"].round(3).item()
    0.5
    """
    return _metric("accuracy", y_true, y_pred)


def balanced_accuracy(y_true: _Any, y_pred: _Any) -> _Expression:
    """The mean, over the classes in ``y_true``, of the share that ``y_pred`` finds.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.balanced_accuracy("y", "p"))["estimate"].round(3).item()
    0.5
    """
    return _metric("balanced_accuracy", y_true, y_pred)


def precision(
    y_true: _Any, y_pred: _Any, *, pos_label: _Any = 1, average: str | None = "binary"
) -> _Expression:
    """The share of the positives in ``y_pred`` that are positive in ``y_true``.

    ``pos_label`` is the positive one of two classes. For more, ``average`` is ``"macro"``,
    ``"micro"`` or ``"weighted"``, or None for a row per class.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.precision("y", "p"))["estimate"].round(3).item()
    0.5
    """
    return _metric("precision", y_true, y_pred, pos_label=pos_label, average=average)


def recall(
    y_true: _Any, y_pred: _Any, *, pos_label: _Any = 1, average: str | None = "binary"
) -> _Expression:
    """The share of the positives in ``y_true`` that are positive in ``y_pred``.

    ``pos_label`` is the positive one of two classes. For more, ``average`` is ``"macro"``,
    ``"micro"`` or ``"weighted"``, or None for a row per class.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.recall("y", "p"))["estimate"].round(3).item()
    0.667
    """
    return _metric("recall", y_true, y_pred, pos_label=pos_label, average=average)


def specificity(
    y_true: _Any, y_pred: _Any, *, pos_label: _Any = 1, average: str | None = "binary"
) -> _Expression:
    """The share of the negatives in ``y_true`` that are negative in ``y_pred``.

    ``pos_label`` is the positive one of two classes. For more, ``average`` is ``"macro"``,
    ``"micro"`` or ``"weighted"``, or None for a row per class.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.specificity("y", "p"))["estimate"].round(3).item()
    0.333
    """
    return _metric("specificity", y_true, y_pred, pos_label=pos_label, average=average)


def f1(
    y_true: _Any, y_pred: _Any, *, pos_label: _Any = 1, average: str | None = "binary"
) -> _Expression:
    """The harmonic mean of the precision and the recall of ``y_pred`` for ``y_true``.

    ``pos_label`` is the positive one of two classes. For more, ``average`` is ``"macro"``,
    ``"micro"`` or ``"weighted"``, or None for a row per class.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 1, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.f1("y", "p"))["estimate"].round(3).item()
    0.571
    """
    return _metric("f1", y_true, y_pred, pos_label=pos_label, average=average)


def mcc(y_true: _Any, y_pred: _Any) -> _Expression:
    """Matthews' correlation of the classes ``y_true`` and ``y_pred``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 0, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.mcc("y", "p"))["estimate"].round(3).item()
    0.333
    """
    return _metric("mcc", y_true, y_pred)


def cohen_kappa(y_true: _Any, y_pred: _Any) -> _Expression:
    """The agreement of the classes ``y_true`` and ``y_pred`` beyond chance.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [0, 0, 0, 1, 1, 1] * 5, "p": [0, 0, 1, 0, 1, 1] * 5})
    >>> df.jack.agg(pdboot.metrics.cohen_kappa("y", "p"))["estimate"].round(3).item()
    0.333
    """
    return _metric("cohen_kappa", y_true, y_pred)


def mse(y_true: _Any, y_pred: _Any) -> _Expression:
    """The mean of the squares of ``y_true - y_pred``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [1, 2, 4, 5] * 5, "p": [2, 2, 3, 7] * 5})
    >>> df.jack.agg(pdboot.metrics.mse("y", "p"))["estimate"].round(3).item()
    1.5
    """
    return _metric("mse", y_true, y_pred)


def rmse(y_true: _Any, y_pred: _Any) -> _Expression:
    """The root of the mean of the squares of ``y_true - y_pred``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [1, 2, 4, 5] * 5, "p": [2, 2, 3, 7] * 5})
    >>> df.jack.agg(pdboot.metrics.rmse("y", "p"))["estimate"].round(3).item()
    1.225
    """
    return _metric("rmse", y_true, y_pred)


def mae(y_true: _Any, y_pred: _Any) -> _Expression:
    """The mean of ``abs(y_true - y_pred)``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [1, 2, 4, 5] * 5, "p": [2, 2, 3, 7] * 5})
    >>> df.jack.agg(pdboot.metrics.mae("y", "p"))["estimate"].round(3).item()
    1.0
    """
    return _metric("mae", y_true, y_pred)


def mape(y_true: _Any, y_pred: _Any) -> _Expression:
    """The mean of ``abs(1 - y_pred / y_true)``, as a fraction.

    A miss where the truth is 0 makes it infinite, with the note ``nonfinite``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [1, 2, 4, 5] * 5, "p": [2, 2, 3, 7] * 5})
    >>> df.jack.agg(pdboot.metrics.mape("y", "p"))["estimate"].round(4).item()
    0.4125
    """
    return _metric("mape", y_true, y_pred)


def r2(y_true: _Any, y_pred: _Any) -> _Expression:
    """One less the mean squared error of ``y_pred`` over the variance of ``y_true``.

    Examples
    --------
    >>> import pandas as pd, pdboot
    >>> df = pd.DataFrame({"y": [1, 2, 4, 5] * 5, "p": [2, 2, 3, 7] * 5})
    >>> df.jack.agg(pdboot.metrics.r2("y", "p"))["estimate"].round(3).item()
    0.4
    """
    return _metric("r2", y_true, y_pred)
