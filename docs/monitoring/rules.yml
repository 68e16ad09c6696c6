# Alert rules for Prometheus. The first expects the scrape job to be named spangate.
groups:
  - name: spangate
    rules:
      - alert: SpangateUnreachable
        expr: up{job="spangate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The gateway does not answer scrapes."
      - alert: SpangateSpanDown
        expr: spangate_span_up == 0 and spangate_span_stopped == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Span {{ $labels.span }} is down."
      - alert: SpangateSpanErrors
        expr: sum without (error) (rate(spangate_span_errors_total[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Span {{ $labels.span }} has line errors or slips."
      - alert: SpangateLinkDown
        expr: spangate_link_up == 0 and spangate_link_stopped == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is out of service."
      - alert: SpangateLinkFlapping
        expr: increase(spangate_link_failures_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} keeps failing."
      - alert: SpangateLinkErrors
        expr: rate(spangate_link_errored_units_total[5m]) > 0.64 and spangate_link_up == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} receives many damaged frames."
      - alert: SpangateLinkOccupancy
        expr: rate(spangate_link_occupied_seconds_total[5m]) > 0.4
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is above 0.4 erlang, so it has little room to take another's traffic."
      - alert: SpangateLinkCongested
        expr: increase(spangate_link_congested_seconds_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} has been congested."
      - alert: SpangateLinkDiscards
        expr: increase(spangate_link_discards_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} discards PDUs: {{ $labels.cause }}."
      - alert: SpangateRingFilling
        expr: spangate_link_ring_fill_ratio{ring="up"} > 0.5
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "PDUs from link {{ $labels.link }} wait for their ASP."
      - alert: SpangateLinkSetUnavailable
        expr: spangate_linkset_available == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No link of {{ $labels.linkset }} is available."
      - alert: SpangateDestinationsUnavailable
        expr: spangate_network_unavailable_destinations > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Network {{ $labels.network }} has destinations that no route reaches."
      - alert: SpangateNetworkDiscards
        expr: increase(spangate_network_discards_total{cause!="screened"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "MTP3 of {{ $labels.network }} discards messages: {{ $labels.cause }}."
      - alert: SpangateSCCPDiscards
        expr: sum without (cause) (increase(spangate_sccp_discards_total[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "SCCP of {{ $labels.network }} cannot deliver some messages."
      - alert: SpangateASDown
        expr: spangate_as_state{state="active"} == 0 and ignoring (state) spangate_as_blocked == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "AS {{ $labels.as }} is not active."
      - alert: SpangateASPDown
        expr: spangate_asp_state{state="down"} == 1 and ignoring (state) spangate_asp_blocked == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "ASP {{ $labels.asp }} is down."
      - alert: SpangateGatewayDown
        expr: spangate_gateway_state{state="active"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "This gateway is not active at {{ $labels.gateway }}."
      - alert: SpangatePathFailed
        expr: spangate_association_paths{state="inactive"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "An SCTP path to {{ $labels.name }} has failed."
      - alert: SpangateWorkerLoad
        expr: rate(spangate_worker_busy_seconds_total[5m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The worker on CPU {{ $labels.cpu }} is nearly full."
      - alert: SpangateSlowTransit
        expr: histogram_quantile(0.99, rate(spangate_transit_seconds_bucket[5m])) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Messages take over 10 ms to pass through the gateway."
      - alert: SpangateProcessRestarted
        expr: increase(spangate_process_restarts_total[30m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.process }} process ended, and was started again."
