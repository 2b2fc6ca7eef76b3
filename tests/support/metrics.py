"""Reading /metrics as Prometheus does."""

from prometheus_client.parser import text_string_to_metric_families


def scrape(http):
    page = http.get("/metrics").raise_for_status().text
    return [sample for family in text_string_to_metric_families(page) for sample in family.samples]


def total(samples, name, **labels):
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())
