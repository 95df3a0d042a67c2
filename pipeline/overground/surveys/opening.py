"""Opening the measurements that [data] names, whatever their kind."""

from overground import features
from overground.study.loading import Study
from overground.surveys.analyser import port_pair
from overground.surveys.base import Survey, SurveyOpener
from overground.surveys.dataset import open_dataset_survey
from overground.surveys.files import open_file_survey
from overground.surveys.patterns import matching_files
from overground.surveys.table import Data
from overground_solver import InputError

__all__ = ["matching_files", "open_analyser_survey", "open_survey", "port_pair"]


def open_survey(study: Study, table: Data) -> Survey:
    """Return the stations that [data] names."""
    for reference in features.SURVEYS:
        opener: SurveyOpener = features.load(reference)
        if survey := opener(study, table):
            return survey
    raise InputError("data.files: these files are of no known kind")


def open_analyser_survey(study: Study, table: Data) -> Survey:
    """Return a network analyser's stations: one dataset, or else files in any of its formats."""
    return open_dataset_survey(study, table) or open_file_survey(study, table)
