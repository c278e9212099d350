"""The request and response bodies that the service, the client and the importers share."""

from tec.policies import PolicyName as Policy
from tec.schemas.events import (
    CapacityEvent,
    Event,
    EventReceipt,
    Rejection,
    WorkerEvent,
    parse_event,
)
from tec.schemas.fields import DEFAULT_MARKET, canonical_id
from tec.schemas.impressions import Impression, ImpressionReceipt
from tec.schemas.lists import ExplainedSlot, Explanation, Recommendations, Slot, Verdict
from tec.schemas.markets import (
    Market,
    MarketDetail,
    MarketList,
    MarketSettings,
    MarketUpdate,
    RoundSummary,
    TemplateThreshold,
    ThresholdPage,
)
from tec.schemas.offerings import Offering, OfferingReceipt, StoredOffering, parse_offering
from tec.schemas.problems import EventsProblem, Problem
from tec.schemas.workers import (
    Candidate,
    StoredTemplate,
    Template,
    TemplateReceipt,
    Worker,
    WorkerReceipt,
    WorkerUpdate,
)

__all__ = [
    "DEFAULT_MARKET",
    "Candidate",
    "CapacityEvent",
    "Event",
    "EventReceipt",
    "EventsProblem",
    "ExplainedSlot",
    "Explanation",
    "Impression",
    "ImpressionReceipt",
    "Market",
    "MarketDetail",
    "MarketList",
    "MarketSettings",
    "MarketUpdate",
    "Offering",
    "OfferingReceipt",
    "Policy",
    "Problem",
    "Recommendations",
    "Rejection",
    "RoundSummary",
    "Slot",
    "StoredOffering",
    "StoredTemplate",
    "Template",
    "TemplateReceipt",
    "TemplateThreshold",
    "ThresholdPage",
    "Verdict",
    "Worker",
    "WorkerEvent",
    "WorkerReceipt",
    "WorkerUpdate",
    "canonical_id",
    "parse_event",
    "parse_offering",
]
