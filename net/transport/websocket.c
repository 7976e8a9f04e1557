/* AMQP over WebSockets: binary frames carry the same stream of bytes as TCP does. wslay's frame
 * layer hands over each piece as it comes, so a frame of any length needs no buffer. */
#include <wslay/wslay.h>

#include "core/base/assert.h"
#include "core/base/number.h"
#include "net/transport/peer.h"
#include "net/transport/upgrade.h"

enum { CONTROL_BYTES_MAX = 125, PONG_UNSENT_BYTES_MAX = 1 << 20 };

/* The Java SDK stalls on a frame header that comes by itself, so a frame is one TLS record. */
enum { FRAME_BYTES_MAX = 16 << 10, PAYLOAD_BYTES_MAX = FRAME_BYTES_MAX - 4 };

struct websocket {
    struct peer *peer;
    struct upgrade *upgrade;        /* Until the handshake is over, */
    wslay_frame_context_ptr frames; /* and this if it went well. */
    struct nixie_bytes input;
    uint8_t *output; /* Where the frame that is being sent goes on. */
    uint16_t close_code;
    size_t control_size;
    uint8_t control[CONTROL_BYTES_MAX];
};

static ssize_t read_input(uint8_t *out, size_t capacity, int flags, void *context)
{
    (void)flags;
    struct websocket *websocket = context;
    const size_t size = min_u64(capacity, websocket->input.size);
    if (size == 0) {
        return -1;
    }
    memcpy(out, websocket->input.data, size);
    websocket->input = bytes_of(websocket->input.data + size, websocket->input.size - size);
    return (ssize_t)size;
}

static ssize_t write_output(const uint8_t *data, size_t size, int flags, void *context)
{
    (void)flags;
    struct websocket *websocket = context;
    memcpy(websocket->output, data, size);
    websocket->output += size;
    return (ssize_t)size;
}

struct websocket *websocket_create(struct peer *peer)
{
    struct websocket *websocket = NEW(struct websocket);
    websocket->peer = peer;
    websocket->upgrade = upgrade_create();
    websocket->close_code = WSLAY_CODE_NORMAL_CLOSURE;
    return websocket;
}

void websocket_destroy(struct websocket *websocket)
{
    if (websocket->upgrade != NULL) {
        upgrade_destroy(websocket->upgrade);
    }
    if (websocket->frames != NULL) {
        wslay_frame_context_free(websocket->frames);
    }
    free(websocket);
}

static void send_frame(struct websocket *websocket, uint8_t opcode, struct nixie_bytes payload)
{
    struct wslay_frame_iocb frame = {.fin = 1,
                                     .opcode = opcode,
                                     .payload_length = payload.size,
                                     .data = payload.data,
                                     .data_length = payload.size};
    uint8_t whole[FRAME_BYTES_MAX];
    websocket->output = whole;
    wslay_frame_send(websocket->frames, &frame); /* Our output takes everything. */
    const size_t size = (size_t)(websocket->output - whole);
    websocket->output = NULL;
    peer_send(websocket->peer, bytes_of(whole, size));
}

void websocket_send(struct websocket *websocket, struct nixie_bytes bytes)
{
    for (size_t at = 0; at < bytes.size; at += PAYLOAD_BYTES_MAX) {
        send_frame(websocket, WSLAY_BINARY_FRAME,
                   bytes_of(bytes.data + at, min_u64(bytes.size - at, PAYLOAD_BYTES_MAX)));
    }
}

void websocket_end(struct websocket *websocket)
{
    if (websocket->frames != NULL) {
        const uint8_t code[] = {websocket->close_code >> 8, websocket->close_code & 0xff};
        send_frame(websocket, WSLAY_CONNECTION_CLOSE, bytes_of(code, sizeof code));
    }
}

static void shake_hands(struct websocket *websocket)
{
    static const struct wslay_frame_callbacks callbacks = {.send_callback = write_output,
                                                           .recv_callback = read_input};
    struct buffer answer = {0};
    const char *problem = NULL;
    const enum upgrade_state state =
        upgrade_receive(websocket->upgrade, &websocket->input, &answer, &problem);
    if (state == UPGRADE_INCOMPLETE) {
        return;
    }
    peer_send(websocket->peer, buffer_bytes(&answer));
    buffer_free(&answer);
    upgrade_destroy(websocket->upgrade);
    websocket->upgrade = NULL;
    if (state == UPGRADE_REFUSED) {
        peer_close(websocket->peer, PEER_LINGER_MS, problem);
        return;
    }
    const int failure = wslay_frame_context_init(&websocket->frames, &callbacks, websocket);
    ASSERT(failure == 0); /* Only memory can be lacking. */
    peer_begin_amqp(websocket->peer);
}

static void refuse(struct websocket *websocket, uint16_t code, const char *problem)
{
    websocket->close_code = code;
    peer_close(websocket->peer, PEER_LINGER_MS, problem);
}

static void take_control(struct websocket *websocket, const struct wslay_frame_iocb *piece)
{
    struct peer *peer = websocket->peer;
    /* wslay has refused any control frame that is longer. */
    ASSERT(piece->data_length <= CONTROL_BYTES_MAX - websocket->control_size);
    if (piece->data_length > 0) {
        memcpy(websocket->control + websocket->control_size, piece->data, piece->data_length);
        websocket->control_size += piece->data_length;
    }
    if (websocket->control_size < piece->payload_length) {
        return;
    }
    if (piece->opcode == WSLAY_CONNECTION_CLOSE) {
        peer_close(peer, PEER_LINGER_MS, NULL);
    } else if (piece->opcode == WSLAY_PING &&
               nixie_socket_unsent_bytes(peer->socket) < PONG_UNSENT_BYTES_MAX) {
        send_frame(websocket, WSLAY_PONG, bytes_of(websocket->control, websocket->control_size));
    }
    websocket->control_size = 0;
}

static void take_piece(struct websocket *websocket, const struct wslay_frame_iocb *piece)
{
    if (!piece->mask || piece->rsv != 0) {
        refuse(websocket, WSLAY_CODE_PROTOCOL_ERROR,
               "a WebSocket frame is unmasked, or uses an extension");
    } else if (piece->opcode == WSLAY_BINARY_FRAME || piece->opcode == WSLAY_CONTINUATION_FRAME) {
        if (piece->data_length > 0) {
            amqp_connection_receive(websocket->peer->amqp,
                                    bytes_of(piece->data, piece->data_length));
        }
    } else if (piece->opcode >= WSLAY_CONNECTION_CLOSE && piece->opcode <= WSLAY_PONG) {
        take_control(websocket, piece);
    } else {
        refuse(websocket, WSLAY_CODE_UNSUPPORTED_DATA, "a WebSocket frame is not binary");
    }
}

void websocket_receive(struct websocket *websocket, struct nixie_bytes bytes)
{
    websocket->input = bytes;
    if (websocket->upgrade != NULL) {
        shake_hands(websocket);
    }
    while (websocket->frames != NULL && !websocket->peer->closing) {
        struct wslay_frame_iocb piece = {0};
        const ssize_t result = wslay_frame_recv(websocket->frames, &piece);
        if (result >= 0) {
            take_piece(websocket, &piece);
        } else if (result != WSLAY_ERR_WANT_READ) {
            refuse(websocket, WSLAY_CODE_PROTOCOL_ERROR, "a WebSocket frame is malformed");
        } else if (websocket->input.size == 0) {
            break;
        }
    }
    websocket->input = BYTES_ABSENT;
}
