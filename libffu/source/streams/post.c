/* Hands a record to a web server. */
#include "base/monitor.h"
#include "os/thread.h"
#include "source/streams/http_request.h"
#include "source/streams/url.h"

#include <ffu/ffu.h>

#ifdef HAVE_CURL

#define PATIENCE_SECONDS 30
#define PAUSE_SECONDS 2

static bool post_patiently(struct http_client *client, struct http_request *request,
                           const char *json, const ffu_monitor *monitor, ffu_error *error)
{
    double end = monotonic_seconds() + PATIENCE_SECONDS, next_try = 0;
    ffu_error cause;
    error_set(&cause, FFU_ERR_IO, "the server does not answer");
    while (request->state != REQUEST_DONE && request->state != REQUEST_FAILED) {
        double now = monotonic_seconds();
        if (!monitor_progress(monitor, (ffu_progress){.phase = "report", .total = 1}, error))
            return false;
        if (request->state == REQUEST_BROKEN)
            cause = request->cause;
        if (now > end)
            return fail(error, cause.code, "%s", cause.message);
        request->body.count = 0;
        if (request->state == REQUEST_RUNNING)
            http_client_poll(client);
        else if (now < next_try)
            sleep_milliseconds(100);
        else if (http_client_post(client, json, error))
            next_try = now + PAUSE_SECONDS;
        else
            return false;
    }
    if (request->state == REQUEST_FAILED)
        return fail(error, request->cause.code, "%s", request->cause.message);
    return request->status / 100 == 2 ||
           fail(error, FFU_ERR_IO, "the server answers with status %ld", request->status);
}

static bool post(const char *url, const char *json, const ffu_monitor *monitor, ffu_error *error)
{
    struct http_request request = {0};
    struct http_client *client = http_client_open(url, &request, error);
    bool ok = client && post_patiently(client, &request, json, monitor, error);
    http_client_close(client);
    free(request.body.items);
    return ok;
}

#else

static bool post(const char *url, const char *json, const ffu_monitor *monitor, ffu_error *error)
{
    (void)url, (void)json, (void)monitor;
    return fail(error, FFU_ERR_REFUSED, "this ffutool was built without libcurl, which URLs need");
}

#endif

bool ffu_post_record(const char *url, const char *json, const ffu_monitor *monitor,
                     ffu_error *error)
{
    char *name = url_for_display(url, error);
    bool ok = name && (post(url, json, monitor, error) || fail_within(error, "%s", name));
    free(name);
    return ok;
}
