# Prometheus alert rules for whyrec. Name this file under `rule_files`, and scrape each server's /metrics in a job
# named "whyrec", with the admin key as its bearer token. Each rule's `action` says what to do.
groups:
  - name: whyrec
    rules:
      - alert: WhyrecServerDown
        expr: up{job="whyrec"} == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          action: Read the end of its log, and start it again.

      - alert: WhyrecDatabaseAway
        expr: whyrec_database_up == 0
        for: 2m
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.instance }} cannot reach the database."
          action: Bring the database back. The log's `database_unavailable` gives the cause. Until then, writes are refused.

      - alert: WhyrecRequestsFailing
        expr: |
          sum(rate(whyrec_request_duration_seconds_count{status=~"5.."}[5m]))
            / sum(rate(whyrec_request_duration_seconds_count[5m])) > 0.02
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Over 2% of requests fail.
          action: Search the log for `request_crashed` and `database_unavailable`.

      # A dataset that has had no event for a week is taken to be out of use.
      - alert: WhyrecEventsStopped
        expr: 6 * 3600 < min by (dataset) (whyrec_event_age_seconds) < 7 * 86400
        labels: { severity: page }
        annotations:
          summary: "{{ $labels.dataset }} has had no event for six hours."
          action: Check that the site still sends them, that its key is not revoked, and each source's `last_error`.

      - alert: WhyrecEventsRefused
        expr: |
          sum by (dataset) (rate(whyrec_event_posts_total{outcome="refused"}[15m]))
            / sum by (dataset) (rate(whyrec_event_posts_total[15m])) > 0.1
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Over a tenth of the posts of events to {{ $labels.dataset }} are refused."
          action: Send one by hand, or open the page's console. The reply names the field that is at fault.

      - alert: WhyrecEventsDiscounted
        expr: |
          sum by (dataset) (increase(whyrec_anonymous_events_total{own_only="true"}[1h])) > 100
          and sum by (dataset) (rate(whyrec_anonymous_events_total{own_only="true"}[1h]))
            / sum by (dataset) (rate(whyrec_anonymous_events_total[1h])) > 0.5
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: "Most anonymous events of {{ $labels.dataset }} count for nobody else."
          action: A proxy probably hides the visitors' addresses. Name it in WHYREC_TRUSTED_PROXIES.

      - alert: WhyrecModelStale
        expr: |
          max by (dataset) (whyrec_model_age_seconds) > 3 * 86400
          and min by (dataset) (whyrec_event_age_seconds) < 86400
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.dataset }} has new events, and a model over three days old."
          action: See that a worker runs, that the schedule is on, that no rollback holds, and why the last job ended.

      - alert: WhyrecModelUnloadable
        expr: max by (dataset) (whyrec_model_unloadable) == 1
        for: 5m
        labels: { severity: page }
        annotations:
          summary: "The active model of {{ $labels.dataset }} cannot be loaded."
          action: /readyz gives the cause to the admin key. Activate an earlier version, or train again.

      - alert: WhyrecFeedFailing
        expr: max by (dataset, feed) (whyrec_feed_failures) >= 3
        labels: { severity: ticket }
        annotations:
          summary: "The feed {{ $labels.feed }} of {{ $labels.dataset }} has failed three times in a row."
          action: Read its `error` on the console's Sources page. Prices and stock are as of its last success.

      - alert: WhyrecFeedStale
        expr: max by (dataset, feed) (whyrec_feed_age_seconds) > 3 * 86400
        labels: { severity: ticket }
        annotations:
          summary: "The feed {{ $labels.feed }} of {{ $labels.dataset }} has not been read for three days."
          action: See that a worker runs, and that the feed has a schedule.

      # The other strategies are rightly short for a user with few events, or for a rare word.
      - alert: WhyrecListsShort
        expr: |
          sum by (dataset) (rate(whyrec_lists_total{strategy=~"for-you|similar|trending", length!="full"}[15m]))
            / sum by (dataset) (rate(whyrec_lists_total{strategy=~"for-you|similar|trending"}[15m])) > 0.2
        for: 15m
        labels: { severity: page }
        annotations:
          summary: "Over a fifth of the lists of {{ $labels.dataset }} are short or empty."
          action: Preview the placements for warnings, and see whether the last import made most items unavailable.

      - alert: WhyrecListsOnlyPopular
        expr: |
          sum by (dataset) (rate(whyrec_recommendations_total{source="popular"}[1h]))
            / sum by (dataset) (rate(whyrec_recommendations_total[1h])) > 0.95
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: "Nearly all the lists of {{ $labels.dataset }} are the same for everyone."
          action: See that there is a model, and that requests and events name users by the same ids.

      - alert: WhyrecLiveCountsLag
        expr: whyrec_live_lag_seconds > 120
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: "{{ $labels.instance }} is minutes behind the events of {{ $labels.dataset }}."
          action: After a large import it catches up by itself. Otherwise search its log for `dataset_not_refreshed`.

      - alert: WhyrecImpressionsDropped
        expr: sum(increase(whyrec_impressions_dropped_total[15m])) > 0
        labels: { severity: ticket }
        annotations:
          summary: Shown lists were not stored, so reports miss them.
          action: The database is too slow or was away. Search the log for `impressions_delayed` and `impressions_lost`.
