package config

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

const (
	redisPort         = 6379
	sentinelPort      = 26379
	maxRedisAddresses = 64
	escapeAdvice      = `in a user or password, write any of "%/?#@&+;" and space as "%" and two hex digits`
)

// Password is text that is not shown when it is formatted or logged.
type Password string

// String hides the password.
func (Password) String() string { return "(hidden)" }

// MarshalText hides the password.
func (p Password) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText takes any text, so that no fault ever quotes it.
func (p *Password) UnmarshalText(text []byte) error {
	*p = Password(text)
	return nil
}

// RedisURL says how to reach one Redis server, a Redis Cluster, or a set of sentinels.
type RedisURL struct {
	Addresses []string // each host:port
	TLS       bool
	User      string
	Password  Password // see [Cluster.Password]
	Database  int
	Sentinel  Sentinel
}

// Sentinel is set when the addresses are those of sentinels.
type Sentinel struct {
	MasterSet string
	User      string
	Password  Password
}

// String returns the scheme and the addresses, for a log.
func (r RedisURL) String() string {
	scheme := "redis://"
	if r.TLS {
		scheme = "rediss://"
	}
	return scheme + strings.Join(r.Addresses, ",")
}

// UnmarshalText reads redis[s]://[user:password@]host[:port][/database][?parameters].
// Its errors quote nothing: in a URL that is wrong, any part may be the password.
func (r *RedisURL) UnmarshalText(text []byte) error {
	scheme, _, _ := strings.Cut(strings.ToLower(string(text)), "://")
	if scheme != "redis" && scheme != "rediss" {
		return errors.New("must start with redis://, or with rediss:// for TLS; that goes for Valkey too")
	}
	u, err := url.Parse(string(text))
	if err != nil || u.Opaque != "" || strings.Contains(string(text), "#") || strings.Contains(u.Path, "@") {
		return errors.New("is not a URL such as redis://host:6379/0; further servers go in ?addr=host:port; " + escapeAdvice)
	}
	read := RedisURL{TLS: scheme == "rediss", User: u.User.Username()}
	password, _ := u.User.Password()
	read.Password = Password(password)
	if path := strings.Trim(u.Path, "/"); path != "" {
		database, err := strconv.ParseUint(path, 10, 31)
		if err != nil {
			return errors.New("the path must be the number of a database, as in redis://host/2")
		}
		read.Database = int(database)
	}
	others, err := read.readParameters(u.RawQuery)
	if err != nil {
		return err
	}
	if err := read.readAddresses(append([]string{u.Host}, others...)); err != nil {
		return err
	}
	*r = read
	return nil
}

// readParameters returns the further addresses.
func (r *RedisURL) readParameters(query string) (addresses []string, err error) {
	parameters, err := url.ParseQuery(query)
	if err != nil {
		return nil, errors.New(`the parameters must be name=value, joined by "&"; ` + escapeAdvice)
	}
	s := &r.Sentinel
	single := map[string]*string{"master_set": &s.MasterSet, "sentinel_user": &s.User, "sentinel_password": (*string)(&s.Password)}
	for _, written := range slices.Sorted(maps.Keys(parameters)) {
		name, values := strings.ToLower(written), parameters[written]
		switch into := single[name]; {
		case name == "addr":
			addresses = append(addresses, values...)
		case into == nil:
			return nil, errors.New("has a parameter other than addr, master_set, sentinel_user and sentinel_password; " + escapeAdvice)
		case len(values) > 1 || values[0] == "" || *into != "":
			return nil, fmt.Errorf("%s needs exactly one value", name)
		default:
			*into = values[0]
		}
	}
	if s.MasterSet == "" && *s != (Sentinel{}) {
		return nil, errors.New("sentinel_user and sentinel_password are read only with master_set")
	}
	return addresses, nil
}

func (r *RedisURL) readAddresses(written []string) error {
	if len(written) > maxRedisAddresses {
		return fmt.Errorf("has %d addresses; the most is %d", len(written), maxRedisAddresses)
	}
	for i, text := range written {
		at := HostPort{Port: redisPort}
		if r.Sentinel.MasterSet != "" {
			at.Port = sentinelPort
		}
		if at.UnmarshalText([]byte(text)) != nil {
			return fmt.Errorf("address %d is not a host with an optional port from 1 to 65535; further servers go in ?addr=host:port", i+1)
		}
		address := net.JoinHostPort(strings.Trim(string(at.Host), "[]"), strconv.Itoa(int(at.Port)))
		if !slices.Contains(r.Addresses, address) {
			r.Addresses = append(r.Addresses, address)
		}
	}
	if r.Database != 0 && len(r.Addresses) > 1 && r.Sentinel.MasterSet == "" {
		return errors.New("several addresses without master_set mean a Redis Cluster, which has only database 0")
	}
	return nil
}
