package admin

import "net/http"

func profiler(Authenticator) http.Handler { return http.NotFoundHandler() }
