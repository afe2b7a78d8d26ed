/* One request after another for a URL, through libcurl. They share a connection while it lasts. */
#ifndef SOURCE_STREAMS_HTTP_REQUEST_H
#define SOURCE_STREAMS_HTTP_REQUEST_H

#include "base/vec.h"
#include "source/streams/http_reply.h"

struct http_client;

enum request_state {
    REQUEST_NONE,
    REQUEST_RUNNING,
    REQUEST_DONE,
    REQUEST_BROKEN, /* another try may do better */
    REQUEST_FAILED,
};

struct http_request {
    enum request_state state;
    long status;             /* 0 until the body starts, or the request ends */
    struct http_reply reply; /* with a status of 200, `file_size` is the body's length */
    byte_vec body;           /* what has come since the caller emptied it */
    bool found_no_server;
    ffu_error cause; /* of a broken or failed one; it holds nothing of the URL but its host */
};

/* Keeps `request` up to date, and borrows it. */
struct http_client *http_client_open(const char *url, struct http_request *request,
                                     ffu_error *error);
/* Drops any request that is running. `end` may be SIZE_UNKNOWN. */
bool http_client_ask(struct http_client *client, uint64_t from, uint64_t end, ffu_error *error);
/* The same for a POST, which borrows `json`. No GET may follow it. */
bool http_client_post(struct http_client *client, const char *json, ffu_error *error);
/* Waits for news, for a tenth of a second at most. */
void http_client_poll(struct http_client *client);
void http_client_drop(struct http_client *client);
void http_client_close(struct http_client *client);

#endif
