package e2e

import (
	"maps"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/gopacket/layers"

	"github.com/spangate/spangate/bench/internal/testbed"
	"github.com/spangate/spangate/control/mtp3"
	"github.com/spangate/spangate/control/sua"
)

// meaning is what tshark reads in a message, under names that SCCP and SUA share.
type meaning map[string]string

// sharedFields gives for each name the fields of SCCP, and then those of SUA, that may hold it.
var sharedFields = func() map[string][2]string {
	fields := map[string][2]string{
		"type":              {"message_type", "message_type"},
		"message class":     {"", "message_class"},
		"class":             {"class", "protocol_class_class"},
		"return":            {"handling", "protocol_class_return_on_error_bit"},
		"cause":             {"return_cause refusal_cause release_cause reset_cause error_cause", "sccp_cause_value"},
		"cause type":        {"", "sccp_cause_type"},
		"source":            {"slr", "source_reference_number"},
		"destination":       {"dlr", "destination_reference_number"},
		"credit":            {"credit", "credit"},
		"more":              {"more sequencing_segmenting.more", "sequence_number_more_data_bit"},
		"sent":              {"sequencing_segmenting.ssn", "sequence_number_sent_sequence_number"},
		"received":          {"rsn sequencing_segmenting.rsn", "sequence_number_receive_sequence_number receive_sequence_number_number"},
		"hops":              {"hops", "ss7_hop_counter_counter"},
		"importance":        {"importance", "importance_importance"},
		"first":             {"segmentation.first", "segmentation_first_bit"},
		"remaining":         {"segmentation.remaining", "segmentation_number_of_remaining_segments"},
		"segment reference": {"segmentation.slr", "segmentation_reference"},
		"data":              {"data.data", "data"},
		"segment":           {"segmented_data", ""},
	}
	for party, role := range map[string]string{"called": "destination", "calling": "source"} {
		for name, pair := range map[string][2]string{
			"routing": {"ri", "routing_indicator"}, "ssn": {"ssn", "ssn"}, "pc": {"pc ansi_pc chinese_pc", "point_code"}, "form": {"gti", "gti"},
			"tt": {"tt", "global_title_translation_type"}, "np": {"np", "global_title_numbering_plan"},
			"nai": {"nai", "global_title_nature_of_address"}, "digits": {"digits", "global_title_digits"},
		} {
			fields[party+" "+name] = [2]string{party + "." + strings.ReplaceAll(pair[0], " ", " "+party+"."), role + "." + pair[1]}
		}
		fields[party+" national"] = [2]string{party + ".ni", ""}
	}
	return fields
}()

// withoutUsers is the options that have tshark leave the data of SCCP's users alone.
func withoutUsers() (args []string) {
	for _, user := range []string{"tcap", "ranap", "bssap", "bssap_le", "bssap_plus", "bsap", "rnsap", "pcap", "sccpmg"} {
		args = append(args, "--disable-protocol", user)
	}
	return args
}

// readMeanings has tshark read packets of SCCP (side 0) or SUA (side 1).
func readMeanings(t *testing.T, side int, link layers.LinkType, packets [][]byte, options ...string) (all []meaning) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "messages.pcap")
	writeCapture(t, path, link, packets)
	args := append([]string{"-n", "-r", path, "-T", "fields", "-E", "occurrence=l", "-o", "sccp.defragment_xudt:FALSE", "-e", "_ws.malformed"}, options...)
	args = append(args, withoutUsers()...)
	names := []string{"malformed"}
	for name, pair := range sharedFields {
		for field := range strings.FieldsSeq(pair[side]) {
			if field != "data.data" {
				field = [...]string{"sccp.", "sua."}[side] + field
			}
			names, args = append(names, name), append(args, "-e", field)
		}
	}
	out, err := exec.Command(testbed.Tool(t, "tshark"), args...).Output()
	must(t, err)
	for line := range strings.Lines(string(out)) {
		m := meaning{}
		for i, value := range strings.Split(strings.TrimRight(line, "\n"), "\t") {
			if n, err := strconv.ParseUint(value, 0, 32); err == nil && names[i] != "data" && names[i] != "segment" && !strings.HasSuffix(names[i], "digits") {
				value = strconv.FormatUint(n, 10)
			}
			if value != "" {
				m[names[i]] = value
			}
		}
		all = append(all, m)
	}
	if len(all) != len(packets) {
		t.Fatalf("tshark read %d of %d packets", len(all), len(packets))
	}
	return all
}

func (m meaning) rename(name string, values map[string]string) {
	if to, found := values[m[name]]; found {
		m[name] = to
	}
}

// dropZero removes fields that say nothing when they are 0, and that only one of the forms has then.
func (m meaning) dropZero(names ...string) {
	for _, name := range names {
		if m[name] == "0" {
			delete(m, name)
		}
	}
}

// coveredBy is RFC 3868 §3.2 and §3.3: SUA's class and type, and any cause type, for each type of SCCP.
var coveredBy = map[string]string{"1": "8.1", "2": "8.2", "3": "8.3 2", "4": "8.4 3", "5": "8.5", "6": "8.8", "7": "8.8", "8": "8.9", "9": "7.1", "10": "7.2 1",
	"11": "8.8 expedited", "12": "8.9 expedited", "13": "8.7 4", "14": "8.6", "15": "8.10 5", "16": "8.11", "17": "7.1", "18": "7.2 1", "19": "7.1", "20": "7.2 1"}

func sccpMeanings(t *testing.T, v mtp3.Variant, messages [][]byte) []meaning {
	const linkMTP3 layers.LinkType = 141
	standard := map[mtp3.Variant]string{mtp3.ITU: "ITU", mtp3.ANSI: "ANSI", mtp3.Japan: "Japan", mtp3.China: "Chinese ITU"}[v]
	head := unhex(t, map[mtp3.Variant]string{mtp3.ITU: "83 02400000", mtp3.ANSI: "83 020000 010000 00", mtp3.Japan: "83 0200 0100 00", mtp3.China: "83 020000 010000 00"}[v])
	var packets [][]byte
	for _, m := range messages {
		packets = append(packets, append(head[:len(head):len(head)], m...))
	}
	all := readMeanings(t, 0, linkMTP3, packets, "-o", "mtp3.standard:"+standard)
	for _, m := range all {
		if segment := m["segment"]; segment != "" { // which is shown with its length
			m["data"] = segment[2:]
			delete(m, "segment")
		}
		m.rename("type", coveredBy)
		m.rename("return", map[string]string{"8": "1"})
		for _, party := range []string{"called ", "calling "} {
			m.rename(party+"routing", map[string]string{"0": "title", "1": "ssn"})
			if m[party+"national"] == "1" {
				m.rename(party+"form", map[string]string{"1": "3"})
			}
			delete(m, party+"national")
			m.dropZero(party + "form")
		}
		m.dropZero("return", "more", "sent", "received", "credit")
	}
	return all
}

func suaMeanings(t *testing.T, messages [][]byte) []meaning {
	all := readMeanings(t, 1, linkSCTP, inSCTP(messages, sua.PPID))
	for _, m := range all {
		m["type"] = strings.TrimSpace(m["message class"] + "." + m["type"] + " " + m["cause type"])
		if (m["type"] == "8.8" || m["type"] == "8.9") && m["received"] == "" {
			m["type"] += " expedited"
		}
		delete(m, "message class")
		delete(m, "cause type")
		for _, party := range []string{"called ", "calling "} {
			m.rename(party+"routing", map[string]string{"1": "title", "2": "ssn", "4": "ssn"})
			// SUA's title has room for every field, whatever its form.
			for field := range strings.FieldsSeq(map[string]string{"1": "tt np", "2": "np nai", "3": "nai"}[m[party+"form"]]) {
				delete(m, party+field)
			}
		}
		m.dropZero("return", "more", "sent", "received", "credit")
	}
	return all
}

func wantSameMeanings(t *testing.T, what string, got, want []meaning) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d messages became %d", what, len(want), len(got))
	}
	for i, shown := 0, 0; i < len(want) && shown < 5; i++ {
		if !maps.Equal(got[i], want[i]) || want[i]["malformed"] != "" || want[i]["type"] == "" {
			t.Errorf("%s, message %d:\ngot  %v\nwant %v", what, i, got[i], want[i])
			shown++
		}
	}
}
