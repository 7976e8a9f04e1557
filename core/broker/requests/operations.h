/* What each enum nixie_op does. submit.c has the table of them. */
#pragma once

#include "core/broker/requests/request.h"

extern const struct operation send_operation, import_operation;
extern const struct operation settle_operation;
extern const struct operation peek_operation, list_newest_operation, list_groups_operation;
extern const struct operation receive_deferred_operation, cancel_scheduled_operation;
extern const struct operation delete_batch_operation, remove_operation;
extern const struct operation session_operation, set_session_state_operation,
    list_sessions_operation;
extern const struct operation discharge_operation;
extern const struct operation list_receivers_operation, peek_session_state_operation;
extern const struct operation start_job_operation, list_jobs_operation;
extern const struct operation catalog_operation, clock_operation;
