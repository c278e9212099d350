"""Two API processes and the scorer, held to the paper's pseudocode over many rounds."""

import random
from collections import Counter, defaultdict

import pytest

from tec.client import Client
from tests.support import paper
from tests.support.bodies import close_rounds, event, ids

LIST_SIZE = 4
ROUNDS = 25


class Model:
    """What the service should hold."""

    def __init__(self):
        self.scores, self.thresholds, self.likes = {}, {}, {}
        self.published = set()
        self.favorites, self.seen_by = defaultdict(set), defaultdict(set)
        self.capacity = {"posted": Counter(), "unfilled": Counter()}

    def add(self, template):
        self.scores[template], self.thresholds[template] = 40, 0

    def retire(self, template):
        """The paper is silent here. The templates of the published table keep its total."""
        if template in self.published:
            self.published.remove(template)
            for other in self.published:
                self.scores[other] += (self.scores[template] - 40) / len(self.published)
        for part in (self.scores, self.thresholds, self.seen_by, *self.capacity.values()):
            part.pop(template, None)

    def serve(self, worker, offset):
        feasible = {
            template: probability
            for template, probability in self.likes[worker].items()
            if template in self.scores and template not in self.favorites[worker]
        }
        chosen, count = paper.recommendation_generation(
            self.thresholds, feasible, LIST_SIZE, offset
        )
        for template in chosen:
            self.seen_by[template].add(worker)
        return chosen, ["threshold"] * count + ["fallback"] * (len(chosen) - count)

    def close(self):
        exposure = {template: len(workers) for template, workers in self.seen_by.items()}
        return paper.score_update(self.scores, exposure, *self.capacity.values(), 50, 125)

    def open(self, scores):
        self.published = set(scores)
        self.scores, self.thresholds = scores, paper.threshold_construction(scores, LIST_SIZE)
        for part in (self.seen_by, *self.capacity.values()):
            part.clear()


def test_lists_scores_and_thresholds_follow_the_paper(tec, settings):
    rng, model = random.Random(1), Model()
    urls = [tec.start_api("serve").url for _ in range(2)]
    templates, workers = [f"t{n}" for n in range(16)], [f"w{n}" for n in range(8)]
    sent, sources = [], Counter()

    def visit(worker):
        expected = model.serve(worker, one.explanation(worker).offset)
        answer = one.recommendations(worker)
        assert (ids(answer), [slot.source for slot in answer.templates]) == expected
        assert other.recommendations(worker) == answer
        sources.update(expected[1])
        return expected[0]

    def toggle(template):
        active = template not in model.scores
        other.put_templates([{"template_id": template, "active": active}])
        (model.add if active else model.retire)(template)

    with Client(urls[0]) as one, Client(urls[1]) as other:
        one.put_market("default", list_size=LIST_SIZE)
        for round_number in range(ROUNDS):
            if round_number:
                templates.append(f"new{round_number}")
            for worker in rng.sample(workers, 2) if round_number else workers:
                model.likes[worker] = {t: round(rng.random(), 1) for t in templates}
                other.put_worker(worker, model.likes[worker])
            for template in templates[-1:] if round_number else templates:
                model.add(template)

            for worker in rng.sample(workers, 0 if round_number == 7 else 5):
                favorite = rng.choice(visit(worker))
                if rng.random() < 0.3:
                    other.send_events([event("favorited", favorite, worker)])
                    model.favorites[worker].add(favorite)
                    visit(worker)

            for _ in range(8):
                kind, template = rng.choice(["posted", "unfilled"]), rng.choice(templates)
                sent.append(event(kind, template, capacity := rng.randrange(4)))
                assert one.send_events([sent[-1], rng.choice(sent)]).accepted == 1
                model.capacity[kind][template] += capacity * (template in model.scores)
            toggle(template := rng.choice(templates))
            if rng.random() < 0.5:
                toggle(template)

            close_rounds(settings) if round_number else tec("score", "--now")
            page = one.thresholds("default")
            assert page == other.thresholds("default")
            assert page.round == round_number + 1
            published = {row.template_id: row.score for row in page.templates}
            assert published == pytest.approx(model.close(), abs=1e-6)
            # The model goes on from the published floats, so that rounding cannot reorder a tie.
            model.open(published)
            thresholds = {row.template_id: row.threshold for row in page.templates}
            assert thresholds == pytest.approx(model.thresholds)

    assert min(sources["threshold"], sources["fallback"]) > 20
