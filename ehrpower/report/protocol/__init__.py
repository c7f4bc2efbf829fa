"""The methods section, in the short paragraphs of a protocol or a grant.

They hold what the CONSORT extension to cluster trials asks of a sample size (Campbell and others,
BMJ 2012;345:e5661, item 7a): the method, the number of clusters, their size and whether it is
equal, and the intracluster correlation with its uncertainty.
"""

from ehrpower.report.answers import main_answer
from ehrpower.report.blocks import Block, Paragraph, Reference
from ehrpower.report.disclosure import Shared
from ehrpower.report.doubts import doubt_sentences
from ehrpower.report.planned import planned
from ehrpower.report.protocol import calculation, effect, inference, records, trial
from ehrpower.report.warnings import cautions

CITATION = (
    "Kleinman K, Huang SS. Calculating power by bootstrap, with an application to "
    "cluster-randomized trials. eGEMs. 2016;4(1):1202. doi:10.13063/2327-9214.1202"
)


def methods(report: Shared, target: float) -> list[Block]:
    run, plan = report.run, planned(report)
    paragraphs = {
        "Design": trial.design(run, plan),
        "Population": records.population(report),
        "Outcomes" if run.outcomes[1:] else "Outcome": records.outcomes(report),
        "Follow-up": records.follow_up(report),
        "Size": trial.size(report, plan),
        "Cluster size": trial.cluster_size(report, plan),
        "Clustering": records.clustering(report),
        "Effect": effect.effect(report),
        "Estimand": inference.estimand(run),
        "Hypothesis": inference.hypothesis(run),
        "Analysis": inference.analysis(run),
        "Calculation": calculation.simulation(run),
        "Assumptions": calculation.assumed(run),
        "Power": [*main_answer(run, target), *doubt_sentences(run), *cautions(run)],
    }
    texts = {lead: " ".join(sentences) for lead, sentences in paragraphs.items()}
    return [*(Paragraph(*own) for own in texts.items() if own[1]), Reference(f"[1] {CITATION}")]
