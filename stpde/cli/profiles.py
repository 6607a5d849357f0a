"""stpde fit --along: from a table of profiles to a saved F-DCM, its summary and its figures."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from stpde.cli.dataset import Dataset, read_dataset
from stpde.cli.outputs import write_fit
from stpde.cli.predicting import requested_times
from stpde.cli.remarks import remarks
from stpde.errors import InputError, name_some, note
from stpde.functional import FDCM, plot
from stpde.functional.grid import require_level
from stpde.functional.summary import as_text, describe
from stpde.plot.maps import MAX_PANELS

# The library's advice names its settings, for which the command has flags.
FLAGS = {"n_basis": "--splines", "time_step": "--time-step", "give knots": "give --breaks"}


def run(options: Namespace) -> None:
    if options.splines and options.breaks:
        raise InputError("Give --splines or --breaks, not both.")
    with remarks() as said:
        data = read_dataset(options)
        if options.time_step and len(data.layout.axes) == 3:
            raise InputError("--time-step needs a --time column.")
        data = _with_time(data)
        times = requested_times(options, data.layout)
        if times is not None and len(times) > MAX_PANELS:
            raise InputError(f"--at takes up to {MAX_PANELS} times.")
        if options.level is not None:  # now rather than after a long fit
            require_level(options.level, np.quantile(options.breaks or data.X[:, 3], [0, 1]))
        model = _fitted(data, options)
        used = np.isin(np.arange(len(data.y)), model.profiles_.rows)
        if not used.all():
            note(f"The fit leaves out {name_some(data.rows.index[~used].unique(), 'row')}.")
        data = data.keeping(used)
    level = options.level
    if level is None:
        level = float(np.quantile(data.X[:, 3], 0.5, method="lower"))
    drawings = {
        "map.png": partial(plot.level_map, model, level, times),
        "se.png": partial(plot.se_map, model, level, times),
        "profiles.png": partial(plot.profiles, model),
        "effects.png": partial(plot.effects, model),
    }
    figures, prediction = describe(model), model.predict(data.X)
    write_fit(options.out, model, data, prediction, figures, as_text(figures), said, drawings)


def _with_time(data: Dataset) -> Dataset:
    """Profiles with no time are all at time 0, in a column with no name."""
    if len(data.layout.axes) == 4:
        return data
    x, y, along = data.layout.axes
    layout = replace(data.layout, axes=(x, y, "", along))
    return replace(data, X=np.insert(data.X, 2, 0, axis=1), layout=layout)


def _fitted(data: Dataset, options: Namespace) -> FDCM:
    layout = data.layout
    model = FDCM(
        options.splines or FDCM().n_basis,
        geographic=layout.projection.centre is not None,
        drift=options.drift,
        knots=options.breaks,
        hermite=options.hermite,
        time_step=options.time_step,
        n_components=options.components or 1,
        nu=options.nu,
    )
    try:
        model.fit(pd.DataFrame(data.X, columns=[*layout.axes, *layout.effects]), data.y)
    except InputError as error:
        message = str(error)
        for setting, flag in FLAGS.items():
            message = message.replace(setting, flag)
        raise InputError(message) from None
    model.layout_ = layout
    return model
