"""Run the papers' designs, and write the manual's tables of bias and coverage.

Usage: python -m benchmarks.accuracy [STUDY ...] [--quick] [--replications N] [--output FOLDER]

A run that is stopped resumes where it was, as long as the code is the same.
"""

import argparse
import hashlib
import pickle
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

import sksurvmiss

from . import report
from .imputation import imputation_peers
from .studies import (
    chen_yi,
    corrections,
    imputation,
    liu,
    prediction,
    qiu,
    results,
    searches,
    small_samples,
    two_holes,
    two_phase,
    visits,
    weighting,
    zhou,
)
from .studies.rows import quietly

HERE = Path(__file__).parent
STUDIES = {
    "CauseSpecificCox": [zhou.zhou, zhou.zhou_curves, zhou.zhou_tests],
    "AalenJohansen": [zhou.groups, small_samples.kaplan_meier],
    "RankAFT": [qiu.qiu, qiu.qiu_curves, qiu.boosting, qiu.unsmoothed, qiu.bent_causes],
    "AdditiveHazards": [two_phase.subedi, two_phase.subedi_curves],
    "TwoPhaseCox": [two_phase.two_phase_cox, two_phase.two_phase_cox_curves],
    "AuxiliaryCox": [
        liu.liu,
        liu.liu_large,
        liu.liu_curves,
        liu.selected_risk_sets,
        liu.strong_covariates,
        liu.other_stand_ins,
    ],
    "MeasurementErrorCox": [
        chen_yi.chen_yi,
        chen_yi.dependent_entry,
        chen_yi.chen_yi_curves,
        chen_yi.focused_errors,
    ],
    "MultipleImputation": [
        imputation.imputation,
        imputation.imputation_models,
        imputation.imputation_curves,
        imputation.imputation_learners,
        imputation_peers,
    ],
    "small samples": [
        small_samples.small_samples,
        small_samples.stand_ins,
        zhou.few_clusters,
        small_samples.unequal_clinics,
        small_samples.few_known_events,
        small_samples.matched_sets,
    ],
    "FineGray": [results.fine_gray, results.imputed_fine_gray],
    "absolute risks": [results.absolute_risks, results.imputed_risks, results.other_models],
    "group tests": [results.group_tests],
    "validation": [results.validation, prediction.paired_validation],
    "LearnedHazards": [prediction.learned_risks],
    "two holes": [two_holes.two_holes, two_holes.vaccine_trial],
    "corrections": [corrections.corrections],
    "weightings": [weighting.dropout, weighting.confounding, weighting.all_three],
    "SplineHazards": [visits.visits, visits.corrected_visits, visits.small_visits],
    "searches": [searches.searches],
}
# For the slow ones; the others have 1,000.
REPLICATIONS = {
    "searches": 40,
    "unsmoothed": 200,
    "bent_causes": 500,
    "selected_risk_sets": 500,
    "strong_covariates": 500,
    "other_stand_ins": 500,
    "imputation_learners": 100,
    "imputation": 500,
    "imputation_models": 500,
    "imputation_curves": 500,
    "corrections": 500,
    "dropout": 500,
    "confounding": 500,
    "all_three": 500,
    "visits": 500,
    "corrected_visits": 500,
    "paired_validation": 500,
    "learned_risks": 40,
    "imputed_risks": 500,
    "other_models": 500,
    "imputed_fine_gray": 500,
    "group_tests": 2000,
    "imputation_peers": 100,
}
BATCH = 10


def code_version():
    files = [*Path(sksurvmiss.__file__).parent.rglob("*.py"), *HERE.rglob("*.py")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:12]


def batch(study, seeds, folder):
    """Run some replications, unless their results are stored."""
    path = folder / f"{study.__name__}-{seeds.start}-{seeds.stop}.pickle"
    if not path.exists():
        # Renaming is atomic, so a run that is stopped leaves no half of a file.
        path.with_suffix(".part").write_bytes(pickle.dumps(quietly(study, seeds)))
        path.with_suffix(".part").rename(path)
    return pickle.loads(path.read_bytes())


def run(study, n_replications, folder, n_jobs):
    batches = [range(n_replications)[at : at + BATCH] for at in range(0, n_replications, BATCH)]
    results = Parallel(n_jobs, return_as="generator")(
        delayed(batch)(study, own, folder) for own in batches
    )
    return [
        row for rows in tqdm(results, study.__name__, len(batches), disable=None) for row in rows
    ]


def main(argv=None):
    studies = {study.__name__: study for own in STUDIES.values() for study in own}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("study", nargs="*", help=f"any of {', '.join(studies)}; all by default")
    parser.add_argument(
        "--quick", action="store_true", help="one replication, to check that all runs"
    )
    parser.add_argument("--replications", type=int, help="in place of each study's own number")
    parser.add_argument(
        "--output", type=Path, help="docs/reference/results, or under --quick build/results"
    )
    parser.add_argument("--cache", type=Path, default=HERE.parent / "build" / "replications")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.study) - set(studies):
        parser.error(f"there is no study {', '.join(unknown)}")
    output = arguments.output or report.default_folder(arguments.quick)
    folder = arguments.cache / code_version()
    for path in (output, folder):
        path.mkdir(parents=True, exist_ok=True)

    for name in arguments.study or studies:
        count = 1 if arguments.quick else arguments.replications or REPLICATIONS.get(name, 1000)
        if not (rows := run(studies[name], count, folder, arguments.jobs)):
            print(f"\n{name} needs R, so it is skipped")
            continue
        table = report.summarise(rows)
        (output / f"{name}.md").write_text(report.markdown(table), "utf-8")
        print(f"\n{name}, {count} replications\n{table.to_string(index=False)}", flush=True)
    tables = {
        estimator: [output / f"{study.__name__}.md" for study in own]
        for estimator, own in STUDIES.items()
    }
    report.plot_coverage(tables, output / "coverage.png")


if __name__ == "__main__":
    main()
