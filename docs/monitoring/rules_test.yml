# For `promtool test rules`. Each alert is silent at first, and fires after its fault has lasted.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="spangate"}', values: '1 1 0x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateUnreachable}
      - eval_time: 20m
        alertname: SpangateUnreachable
        exp_alerts:
          - exp_labels: {severity: "critical", job: "spangate"}
            exp_annotations: {summary: "The gateway does not answer scrapes."}
  - interval: 1m
    input_series:
      - {series: 'spangate_span_up{span="a"}', values: '1 1 0x20'}
      - {series: 'spangate_span_stopped{span="a"}', values: '0x22'}
      - {series: 'spangate_span_up{span="b"}', values: '0x22'}
      - {series: 'spangate_span_stopped{span="b"}', values: '1x22'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateSpanDown}
      - eval_time: 20m
        alertname: SpangateSpanDown
        exp_alerts:
          - exp_labels: {severity: "critical", span: "a"}
            exp_annotations: {summary: "Span a is down."}
  - interval: 1m
    input_series:
      - {series: 'spangate_span_errors_total{span="a",error="crc"}', values: '0 0+60x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateSpanErrors}
      - eval_time: 20m
        alertname: SpangateSpanErrors
        exp_alerts:
          - exp_labels: {severity: "warning", span: "a"}
            exp_annotations: {summary: "Span a has line errors or slips."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_up{link="a"}', values: '1 1 0x20'}
      - {series: 'spangate_link_stopped{link="a"}', values: '0x22'}
      - {series: 'spangate_link_up{link="b"}', values: '0x22'}
      - {series: 'spangate_link_stopped{link="b"}', values: '1x22'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkDown}
      - eval_time: 20m
        alertname: SpangateLinkDown
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a"}
            exp_annotations: {summary: "Link a is out of service."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_failures_total{link="a"}', values: '0 0+1x20'}
      - {series: 'spangate_link_failures_total{link="b"}', values: '0 0 1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkFlapping}
      - eval_time: 20m
        alertname: SpangateLinkFlapping
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a"}
            exp_annotations: {summary: "Link a keeps failing."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_errored_units_total{link="a"}', values: '0 0+120x20'}
      - {series: 'spangate_link_up{link="a"}', values: '1x22'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkErrors}
      - eval_time: 20m
        alertname: SpangateLinkErrors
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a"}
            exp_annotations: {summary: "Link a receives many damaged frames."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_occupied_seconds_total{link="a",direction="tx"}', values: '0 0+40x20'}
      - {series: 'spangate_link_occupied_seconds_total{link="a",direction="rx"}', values: '0 0+20x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkOccupancy}
      - eval_time: 20m
        alertname: SpangateLinkOccupancy
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a", direction: "tx"}
            exp_annotations: {summary: "Link a is above 0.4 erlang, so it has little room to take another's traffic."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_congested_seconds_total{link="a"}', values: '0 0+1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkCongested}
      - eval_time: 20m
        alertname: SpangateLinkCongested
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a"}
            exp_annotations: {summary: "Link a has been congested."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_discards_total{link="a",cause="no_asp"}', values: '0 0+1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkDiscards}
      - eval_time: 20m
        alertname: SpangateLinkDiscards
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a", cause: "no_asp"}
            exp_annotations: {summary: "Link a discards PDUs: no_asp."}
  - interval: 1m
    input_series:
      - {series: 'spangate_link_ring_fill_ratio{link="a",ring="up"}', values: '0 0 0.9x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateRingFilling}
      - eval_time: 20m
        alertname: SpangateRingFilling
        exp_alerts:
          - exp_labels: {severity: "warning", link: "a", ring: "up"}
            exp_annotations: {summary: "PDUs from link a wait for their ASP."}
  - interval: 1m
    input_series:
      - {series: 'spangate_linkset_available{linkset="a"}', values: '1 1 0x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateLinkSetUnavailable}
      - eval_time: 20m
        alertname: SpangateLinkSetUnavailable
        exp_alerts:
          - exp_labels: {severity: "critical", linkset: "a"}
            exp_annotations: {summary: "No link of a is available."}
  - interval: 1m
    input_series:
      - {series: 'spangate_network_unavailable_destinations{network="a"}', values: '0 0 2x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateDestinationsUnavailable}
      - eval_time: 20m
        alertname: SpangateDestinationsUnavailable
        exp_alerts:
          - exp_labels: {severity: "warning", network: "a"}
            exp_annotations: {summary: "Network a has destinations that no route reaches."}
  - interval: 1m
    input_series:
      - {series: 'spangate_network_discards_total{network="a",cause="no_route"}', values: '0 0+1x20'}
      - {series: 'spangate_network_discards_total{network="a",cause="screened"}', values: '0 0+1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateNetworkDiscards}
      - eval_time: 20m
        alertname: SpangateNetworkDiscards
        exp_alerts:
          - exp_labels: {severity: "warning", network: "a", cause: "no_route"}
            exp_annotations: {summary: "MTP3 of a discards messages: no_route."}
  - interval: 1m
    input_series:
      - {series: 'spangate_sccp_discards_total{network="a",cause="any"}', values: '0 0+1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateSCCPDiscards}
      - eval_time: 20m
        alertname: SpangateSCCPDiscards
        exp_alerts:
          - exp_labels: {severity: "warning", network: "a"}
            exp_annotations: {summary: "SCCP of a cannot deliver some messages."}
  - interval: 1m
    input_series:
      - {series: 'spangate_as_state{as="a",state="active"}', values: '1 1 0x20'}
      - {series: 'spangate_as_blocked{as="a"}', values: '0x22'}
      - {series: 'spangate_as_state{as="b",state="active"}', values: '0x22'}
      - {series: 'spangate_as_blocked{as="b"}', values: '1x22'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateASDown}
      - eval_time: 20m
        alertname: SpangateASDown
        exp_alerts:
          - exp_labels: {severity: "critical", as: "a", state: "active"}
            exp_annotations: {summary: "AS a is not active."}
  - interval: 1m
    input_series:
      - {series: 'spangate_asp_state{asp="a",state="down"}', values: '0 0 1x20'}
      - {series: 'spangate_asp_blocked{asp="a"}', values: '0x22'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateASPDown}
      - eval_time: 20m
        alertname: SpangateASPDown
        exp_alerts:
          - exp_labels: {severity: "warning", asp: "a", state: "down"}
            exp_annotations: {summary: "ASP a is down."}
  - interval: 1m
    input_series:
      - {series: 'spangate_gateway_state{gateway="a",state="active"}', values: '1 1 0x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateGatewayDown}
      - eval_time: 20m
        alertname: SpangateGatewayDown
        exp_alerts:
          - exp_labels: {severity: "warning", gateway: "a", state: "active"}
            exp_annotations: {summary: "This gateway is not active at a."}
  - interval: 1m
    input_series:
      - {series: 'spangate_association_paths{kind="asp",name="a",state="inactive"}', values: '0 0 1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangatePathFailed}
      - eval_time: 20m
        alertname: SpangatePathFailed
        exp_alerts:
          - exp_labels: {severity: "warning", kind: "asp", name: "a", state: "inactive"}
            exp_annotations: {summary: "An SCTP path to a has failed."}
  - interval: 1m
    input_series:
      - {series: 'spangate_worker_busy_seconds_total{worker="0",cpu="3"}', values: '0 0+55x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateWorkerLoad}
      - eval_time: 20m
        alertname: SpangateWorkerLoad
        exp_alerts:
          - exp_labels: {severity: "warning", worker: "0", cpu: "3"}
            exp_annotations: {summary: "The worker on CPU 3 is nearly full."}
  - interval: 1m
    input_series:
      - {series: 'spangate_transit_seconds_bucket{le="0.01"}', values: '0 0+50x20'}
      - {series: 'spangate_transit_seconds_bucket{le="0.1"}', values: '0 0+100x20'}
      - {series: 'spangate_transit_seconds_bucket{le="+Inf"}', values: '0 0+100x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateSlowTransit}
      - eval_time: 20m
        alertname: SpangateSlowTransit
        exp_alerts:
          - exp_labels: {severity: "warning"}
            exp_annotations: {summary: "Messages take over 10 ms to pass through the gateway."}
  - interval: 1m
    input_series:
      - {series: 'spangate_process_restarts_total{process="control"}', values: '0 0 1x20'}
    alert_rule_test:
      - {eval_time: 1m, alertname: SpangateProcessRestarted}
      - eval_time: 20m
        alertname: SpangateProcessRestarted
        exp_alerts:
          - exp_labels: {severity: "warning", process: "control"}
            exp_annotations: {summary: "The control process ended, and was started again."}
