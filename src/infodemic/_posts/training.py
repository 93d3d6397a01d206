"""Training a classifier, and measuring it on posts that it has not seen."""

import hashlib
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from infodemic._arguments import seed_of, whole
from infodemic._errors import InputError, warn
from infodemic._posts import storage
from infodemic._posts.classifier import Classifier, calibrated, margins_of
from infodemic._posts.encoder import Encoder, libraries
from infodemic._posts.features import count_features
from infodemic._posts.fine_tuning import fine_tune
from infodemic._posts.labelled import Labelled, Labels, read_labelled
from infodemic._posts.likeness import Profile, Reading
from infodemic._posts.linear import Linear
from infodemic._posts.rates import Errors
from infodemic._posts.scores import calibrate, measure, weighted_f1
from infodemic._posts.text import tidy
from infodemic._version import __version__

FOLDS = 5
EPOCHS = 3
LEARNING_RATE = 5e-5


def train(
    source: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    validation: Any = None,
    text: str | None = None,
    label: str | None = None,
    misinformation: Labels = None,
    reliable: Labels = None,
    links: bool = True,
    encoder: str | os.PathLike[str] | None = None,
    epochs: int | None = None,
    learning_rate: float | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    rng: Any = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Classifier:
    """Train a classifier on labelled posts.

    Args:
        source: A path or a DataFrame.
        out: The folder to store it in. An interrupted fine-tuning run resumes from there.
        validation: More labelled posts, for calibration and error rates. Without them, posts are held out.
        text, label: The columns, if they cannot be found.
        misinformation, reliable: The labels of each kind, if they are not the usual ones.
        links: False removes links, now and from every post that the classifier will see.
        encoder: A BERT-family model to fine-tune and combine with the linear model: a name on huggingface.co,
            a folder, or a stored classifier.
        epochs: Passes of fine-tuning, 3 by default. 0 takes a fine-tuned encoder as it is.
        learning_rate: Its peak in fine-tuning, 5e-5 by default.
        rng: Seeds fine-tuning; `about` keeps the seed. The linear model draws no random numbers.
        progress: Called with a line of text now and then.
    """
    settings = _encoder_settings(encoder, epochs, learning_rate)
    seed = None if rng is None else seed_of(rng)
    folder = None if out is None else Path(out).expanduser()
    if folder:
        storage.check_folder(folder)
    options: dict[str, Any] = {"text": text, "label": label, "misinformation": misinformation, "reliable": reliable}
    options |= {"separator": separator, "encoding": encoding, "sheet": sheet}
    posts = read_labelled(source, **options).distinct()
    posts.need(FOLDS, "training")
    held_out = None if validation is None else read_labelled(validation, like=posts.scheme, **options).distinct()
    notes = list(dict.fromkeys(posts.notes + (held_out.notes if held_out else [])))
    method = "validation file" if held_out else "a fifth held out" if settings else f"{FOLDS}-fold cross-validation"
    start, seen = storage.encoder_in(settings["name"]) if settings else ("", np.empty(0, "<u8"))
    if settings and not held_out:
        first = _folds(posts) == 0
        posts, held_out = posts.without(first), posts.without(~first)
    seen = np.union1d(seen, posts.fingerprints)
    if held_out:
        held_out = held_out.without(np.isin(held_out.fingerprints, seen), "that were trained on")
        held_out.need(FOLDS, "calibration", "Give other posts with --validation.")

    counts = count_features([tidy(post, links=links) for post in posts.texts])
    linear = Linear.fit(counts, posts.labels)
    tuned = None
    if settings:
        tuned, settings["seed"] = _tuned(start, settings, posts, links, seed, folder, progress)
    if held_out:
        margins, familiarity = margins_of(held_out.texts, linear, tuned, links=links)
    else:
        held_out, (margins, familiarity) = posts, _cross_validated(counts, posts)
    calibration = calibrate(margins, held_out.labels)
    reading = Reading(held_out.texts, calibrated(margins, calibration), familiarity)
    scores = measure(reading.probabilities, held_out.labels)
    if tuned:
        alone = (weighted_f1(column > 0, held_out.labels) for column in margins.T)
        scores["weighted_f1_alone"] = dict(zip(("linear", "encoder"), alone, strict=True))
        if not Errors.count(margins[:, 1] > 0, held_out.labels).beats_chance:
            warn("The encoder alone is no better than chance. Try more --epochs or another --learning-rate.")
    about = {
        "model": f"linear and {settings['name']}" if settings else "linear",
        "links": links,
        "encoder": settings,
        "trained_on": _described(posts),
        "scored_on": _described(held_out) | {"method": method},
        "scores": scores,
        "notes": notes,
        "infodemic": __version__,
    }
    profile = Profile.of(reading, held_out.labels, links=links)
    classifier = Classifier(about, links, linear, tuned, calibration, profile, seen)
    if folder:
        storage.save(classifier, folder)
        if settings and settings["epochs"]:
            (folder / storage.CHECKPOINT).unlink(missing_ok=True)
    if not classifier._errors.beats_chance:
        warn(f"{posts.name}: the classifier is not clearly better than chance. Check the columns, or label more posts.")
    return classifier


def _encoder_settings(encoder: Any, epochs: int | None, learning_rate: float | None) -> dict[str, Any] | None:
    if encoder is None:
        if epochs is not None or learning_rate is not None:
            raise InputError(
                "--epochs and --learning-rate apply only to an encoder. Give --encoder, or leave them out."
            )
        return None
    epochs = EPOCHS if epochs is None else whole("epochs", epochs, 100, least=0)
    learning_rate = LEARNING_RATE if learning_rate is None else learning_rate
    if not (math.isfinite(learning_rate) and 0 < learning_rate <= 1):
        raise InputError(f"--learning-rate {learning_rate}: give a small positive number, such as {LEARNING_RATE}.")
    libraries()
    return {"name": os.fspath(encoder), "epochs": epochs, "learning_rate": learning_rate}


def _tuned(
    start: str,
    settings: dict[str, Any],
    posts: Labelled,
    links: bool,
    seed: int | None,
    folder: Path | None,
    progress: Callable[[str], None],
) -> tuple[Encoder, int | None]:
    """The encoder, and the seed that repeats its training if it had any."""
    if settings["epochs"] == 0:
        encoder = Encoder.load(start)
        if not encoder.has_trained_head:
            raise InputError(f"--epochs 0: {start} has not been fine-tuned for two classes. Leave --epochs out.")
        return encoder, None
    with TemporaryDirectory() as scratch:
        return fine_tune(
            start,
            posts.texts,
            posts.labels,
            links=links,
            epochs=settings["epochs"],
            learning_rate=settings["learning_rate"],
            seed=seed,
            checkpoint=(folder or Path(scratch)) / storage.CHECKPOINT,
            progress=progress,
        )


def _folds(posts: Labelled) -> np.ndarray:
    """Each kind is dealt out evenly, in an order that depends on the texts alone."""
    folds = np.empty(len(posts.texts), int)
    folds[np.lexsort((posts.fingerprints, posts.labels))] = np.arange(len(folds)) % FOLDS
    return folds


def _cross_validated(counts: list[Any], posts: Labelled) -> tuple[np.ndarray, np.ndarray]:
    folds = _folds(posts)
    margins, familiarity = np.empty((2, len(folds)))
    for fold in range(FOLDS):
        held = folds == fold
        linear = Linear.fit([view[~held] for view in counts], posts.labels[~held])
        unseen = [view[held] for view in counts]
        margins[held], familiarity[held] = linear.margins(unseen), linear.familiarity(unseen)
    return margins[:, None], familiarity


def _described(posts: Labelled) -> dict[str, Any]:
    """The file is named without its folder, since a classifier may be passed on."""
    digest = hashlib.sha256(json.dumps([posts.texts, posts.labels.tolist()]).encode()).hexdigest()
    return posts.summary() | {"file": Path(posts.name).name, "sha256": digest}
