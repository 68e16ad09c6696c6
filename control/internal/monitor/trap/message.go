package trap

import (
	"slices"
	"strings"
	"time"

	"github.com/gosnmp/gosnmp"

	"github.com/spangate/spangate/control/config"
	"github.com/spangate/spangate/control/manage"
)

// The identifiers of docs/monitoring/SPANGATE-MIB.txt. root is a placeholder under NET-SNMP's netSnmpPlaypen, as we have no enterprise number.
const (
	root          = ".1.3.6.1.4.1.8072.9999.9999.7"
	alarmRaised   = root + ".0.1"
	alarmCleared  = root + ".0.2"
	alarmsRestart = root + ".0.3"
	objects       = root + ".1"

	sysUpTime   = ".1.3.6.1.2.1.1.3.0"
	snmpTrapOID = ".1.3.6.1.6.3.1.1.4.1.0"

	longestText = 255 // of an SnmpAdminString
)

// severities is numbered as ItuPerceivedSeverity (RFC 3877).
var severities = []manage.Severity{1: manage.Cleared, 3: manage.Critical, manage.Major, manage.Minor, manage.Warning}

// variables is those of the trap for an event, or for the zero event those of spangateAlarmsRestart.
func variables(e *manage.Event, up time.Duration) []gosnmp.SnmpPDU {
	head := func(trap string) []gosnmp.SnmpPDU {
		return []gosnmp.SnmpPDU{{Name: sysUpTime, Type: gosnmp.TimeTicks, Value: uint32(up / (10 * time.Millisecond))},
			{Name: snmpTrapOID, Type: gosnmp.ObjectIdentifier, Value: trap}}
	}
	text := func(column, s string) gosnmp.SnmpPDU {
		return gosnmp.SnmpPDU{Name: objects + column, Type: gosnmp.OctetString, Value: strings.ToValidUTF8(s[:min(len(s), longestText)], "")}
	}
	trap := alarmRaised
	switch e.Severity {
	case "":
		return head(alarmsRestart)
	case manage.Cleared:
		trap = alarmCleared
	default:
	}
	t := e.Time.UTC()
	dateAndTime := []byte{byte(t.Year() >> 8), byte(t.Year()), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second()),
		byte(t.Nanosecond() / 1e8), '+', 0, 0}
	return append(head(trap), text(".1.0", e.Kind), text(".2.0", e.Name), text(".3.0", e.Condition),
		gosnmp.SnmpPDU{Name: objects + ".4.0", Type: gosnmp.Integer, Value: slices.Index(severities, e.Severity)},
		text(".5.0", e.Cause),
		gosnmp.SnmpPDU{Name: objects + ".6.0", Type: gosnmp.OctetString, Value: dateAndTime},
		gosnmp.SnmpPDU{Name: objects + ".7.0", Type: gosnmp.Gauge32, Value: uint32(e.Sequence)})
}

var (
	auths = map[config.SNMPAuth]gosnmp.SnmpV3AuthProtocol{"sha": gosnmp.SHA, "sha224": gosnmp.SHA224, "sha256": gosnmp.SHA256,
		"sha384": gosnmp.SHA384, "sha512": gosnmp.SHA512}
	privacies = map[config.SNMPPrivacy]gosnmp.SnmpV3PrivProtocol{"aes": gosnmp.AES, "aes192": gosnmp.AES192, "aes256": gosnmp.AES256}
)

// dial returns an open session. Its socket is not connected, or an ICMP error for one trap would be the loss of the next.
func dial(c config.SNMP, secrets config.SNMPSecrets) (*gosnmp.GoSNMP, error) {
	session := &gosnmp.GoSNMP{Target: c.Address.String(), Port: c.Port, Version: gosnmp.Version2c, Community: secrets.Community,
		Timeout: time.Second, UseUnconnectedUDPSocket: true}
	if c.Version == config.SNMPv3 {
		session.Version, session.SecurityModel, session.MsgFlags, session.ContextEngineID = gosnmp.Version3, gosnmp.UserSecurityModel, gosnmp.AuthPriv, c.EngineID
		session.SecurityParameters = &gosnmp.UsmSecurityParameters{AuthoritativeEngineID: c.EngineID, UserName: c.User,
			AuthenticationProtocol: auths[c.Auth], AuthenticationPassphrase: secrets.Auth,
			PrivacyProtocol: privacies[c.Privacy], PrivacyPassphrase: secrets.Privacy}
	}
	return session, session.Connect()
}

// engineClock gives snmpEngineBoots and snmpEngineTime. A receiver refuses a pair that has gone back (RFC 3414 §3.2, step 7b),
// and the gateway stores nothing, so they come from the calendar: the engine is taken to boot each midnight.
func engineClock(wall time.Time) (boots, seconds uint32) {
	const day = 24 * 60 * 60
	return uint32(1 + wall.Unix()/day), uint32(wall.Unix() % day)
}
