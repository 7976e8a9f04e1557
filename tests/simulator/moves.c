/* Every move that the rules allow a message, whether it is asked for or comes by itself. */
#include "tests/simulator/model.h"

struct walk {
    const struct copy *copy;
    bool at_rest, redriving;
    uint64_t ttl_ms;
    unsigned causes[ENTITY_COUNT][PLACE_COUNT]; /* 0 where it cannot be. */
    unsigned entered;                           /* Entities that may have numbered it anew. */
    unsigned
        first_causes; /* It may have been forwarded as a dead letter of these, and keeps them. */
    bool gone, grew;
};

uint32_t model_attempt_limit(const struct plan *plan)
{
    return plan->poison.enabled ? (plan->poison.retries + 1) * (plan->poison.cycles + 1)
                                : plan->max_delivery_count;
}

static bool may_be_deleted_itself(const struct site *site)
{
    return site->exposure.deleted || model.now_ms - model.audited_ms >= site->plan.idle_ms;
}

bool model_may_be_deleted(int entity)
{
    return may_be_deleted_itself(&model.sites[entity]) ||
           may_be_deleted_itself(&model.sites[root_of(entity)]);
}

static bool may_refuse(int entity)
{
    const struct site *site = &model.sites[entity];
    return site->exposure.disabled || site->plan.small || site->plan.refuses_large ||
           model_may_be_deleted(entity);
}

static void reach_as(struct walk *walk, int entity, enum nixie_place place, unsigned causes)
{
    walk->grew |= (causes & ~walk->causes[entity][place]) != 0;
    walk->causes[entity][place] |= causes;
}

static void reach(struct walk *walk, int entity, enum nixie_place place, enum cause cause)
{
    reach_as(walk, entity, place, 1U << cause | (place != NIXIE_MAIN ? walk->first_causes : 0));
}

static bool lacks_session(const struct walk *walk, int entity)
{
    return model.sites[entity].plan.sessions && walk->copy->message->session == NONE;
}

static void enter(struct walk *walk, int entity)
{
    walk->entered |= 1U << entity;
    walk->gone |= model_may_be_deleted(entity);
    if (!lacks_session(walk, entity)) {
        reach(walk, entity, NIXIE_MAIN, CAUSE_ALIVE);
    } else if (entity >= QUEUE_COUNT || walk->redriving) {
        reach(walk, entity, NIXIE_DLQ, CAUSE_NO_SESSION);
    }
}

static void transfer(struct walk *walk, int holder, enum nixie_place failures, int target)
{
    enter(walk, target);
    reach(walk, holder, failures, CAUSE_HOPS);
    if (may_refuse(target)) {
        reach(walk, holder, failures, CAUSE_DESTINATION);
    }
    if (lacks_session(walk, target)) {
        reach(walk, holder, failures, CAUSE_NO_SESSION);
    }
}

static bool may_have_expired(const struct walk *walk)
{
    const struct sent *message = walk->copy->message;
    return walk->ttl_ms != NIXIE_NEVER && (model.now_ms - message->sent_ms >= walk->ttl_ms ||
                                           (message->scheduled_wall_ms != 0 && model.wall_stepped));
}

static bool may_have_failed(const struct walk *walk, uint32_t times)
{
    return !walk->at_rest || walk->copy->offers >= times;
}

static void return_to_sender(struct walk *walk, int entity, enum cause cause)
{
    const int sender = walk->copy->message->sender_queue;
    if (sender != NONE) {
        walk->entered |= 1U << sender;
        reach(walk, sender, NIXIE_DLQ, cause);
    }
    if (sender == NONE || may_refuse(sender)) {
        reach(walk, entity, NIXIE_TRANSFER_DLQ, cause);
    }
}

static void give_up(struct walk *walk, int entity, enum ending ending)
{
    if (ending == ENDING_MOVE) {
        reach(walk, entity, NIXIE_DLQ, CAUSE_DELIVERIES);
    } else if (ending == ENDING_REJECT) {
        return_to_sender(walk, entity, CAUSE_REJECTED);
    } else if (ending == ENDING_DROP) {
        walk->gone = true;
        if (may_have_expired(walk) && walk->copy->message->sender_queue != NONE) {
            return_to_sender(walk, entity, CAUSE_EXPIRY);
        }
    }
}

static void leave_topic(struct walk *walk, int topic)
{
    const int branch = topic == RELAY ? RELAY_BRANCH : FIRST_BRANCH + walk->copy->branch;
    const struct plan *plan = &model.sites[branch].plan;
    if (plan->selector != SELECT_OR_FAIL || walk->copy->message->color != 0) {
        enter(walk, branch);
    } else if (plan->keeps_rule_failures) {
        reach(walk, branch, NIXIE_DLQ, CAUSE_RULE);
    } else {
        walk->gone = true;
    }
}

static void leave_main(struct walk *walk, int entity)
{
    const struct site *site = &model.sites[entity];
    const struct plan *plan = &site->plan;
    if (plan->forward_to != NONE) {
        transfer(walk, entity, model.failed_forwards_to_dlq ? NIXIE_DLQ : NIXIE_TRANSFER_DLQ,
                 plan->forward_to);
    }
    if (may_have_expired(walk) || (plan->sessions && site->expiry_ms <= model.now_ms)) {
        walk->gone |= !plan->keeps_expired;
        if (plan->keeps_expired) {
            reach(walk, entity, NIXIE_DLQ, CAUSE_EXPIRY);
        }
    }
    if (may_have_failed(walk, model_attempt_limit(plan)) ||
        (plan->sessions && plan->poison.enabled)) {
        give_up(walk, entity, plan->poison.enabled ? plan->poison.ending : ENDING_MOVE);
    }
    if (walk->copy->intents & MAY_DIE) {
        reach(walk, entity, NIXIE_DLQ, CAUSE_APPLICATION);
    }
}

static void leave_dlq(struct walk *walk, int entity, enum nixie_place place)
{
    const struct site *site = &model.sites[entity];
    const struct plan *plan = &site->plan;
    walk->gone |= model.now_ms - walk->copy->message->sent_ms >= plan->retention_ms;

    if (place == NIXIE_DLQ && plan->forward_dead_to != NONE) {
        walk->grew |= (walk->causes[entity][place] & ~walk->first_causes) != 0;
        walk->first_causes |= walk->causes[entity][place];
        enter(walk, plan->forward_dead_to);
    }
    if (place == NIXIE_DLQ && plan->dead_poison.enabled &&
        may_have_failed(walk, plan->dead_poison.retries + 1)) {
        walk->gone |= plan->dead_poison.ending == ENDING_DROP;
        for (unsigned causes = walk->causes[entity][place];
             causes != 0 && plan->dead_poison.ending == ENDING_REJECT; causes &= causes - 1) {
            return_to_sender(walk, entity, (enum cause)__builtin_ctz(causes));
        }
    }
}

static void leave(struct walk *walk, int entity, enum nixie_place place)
{
    const struct site *site = &model.sites[entity];
    walk->gone |= model_may_be_deleted(entity) ||
                  (site->exposure.purged[place] & walk->causes[entity][place]) != 0;
    const uint64_t ceiling_ms =
        min_u64(site->plan.ttl_ms, model.sites[root_of(entity)].plan.ttl_ms);
    if (ceiling_ms < walk->ttl_ms) {
        walk->ttl_ms = ceiling_ms;
        walk->grew = true;
    }
    for (int target = 0; walk->redriving && target < ENTITY_COUNT; target++) {
        if (site->exposure.redriven[place][target] & walk->causes[entity][place]) {
            enter(walk, target);
        }
    }
    if (is_topic(entity)) {
        leave_topic(walk, entity);
    } else if (place == NIXIE_MAIN) {
        leave_main(walk, entity);
    } else {
        leave_dlq(walk, entity, place);
    }
}

static struct walk walk_from(const struct copy *copy, bool at_rest, bool redriving)
{
    struct walk walk = {
        .copy = copy, .at_rest = at_rest, .redriving = redriving, .ttl_ms = copy->ttl_ms};
    reach(&walk, copy->known.entity, copy->known.place, copy->known.cause);
    walk.first_causes = copy->known.first_cause != CAUSE_ALIVE ? 1U << copy->known.first_cause : 0;
    if (copy->known.sequence_number == 0 && copy->message->via != NONE) {
        transfer(&walk, copy->message->via, NIXIE_TRANSFER_DLQ, copy->message->origin);
    }
    while (walk.grew) {
        walk.grew = false;
        for (int entity = 0; entity < ENTITY_COUNT; entity++) {
            for (enum nixie_place place = 0; place < (enum nixie_place)PLACE_COUNT; place++) {
                if (walk.causes[entity][place] != 0) {
                    leave(&walk, entity, place);
                }
            }
        }
    }
    return walk;
}

bool model_may_vanish(const struct copy *copy)
{
    return walk_from(copy, true, true).gone;
}

/* For a message that has kept its entity and its number. */
static const char *explain_change(const struct copy *copy, struct position found)
{
    const struct position known = copy->known;
    if (found.abort_count < known.abort_count && !copy->revived) {
        return "lost count of its failed attempts";
    }
    const bool was_deferred = known.state == NIXIE_DEFERRED;
    const bool retrying = known.state == NIXIE_RETRYING || found.state == NIXIE_RETRYING;
    if (found.place == known.place && !retrying &&
        was_deferred != (found.state == NIXIE_DEFERRED) &&
        !(copy->intents & (was_deferred ? MAY_WAKE : MAY_DEFER))) {
        return was_deferred ? "is no longer deferred" : "was deferred unasked";
    }
    return NULL;
}

const char *model_explain(const struct copy *copy, struct position found, bool at_rest)
{
    const struct position known = copy->known;
    const struct sent *message = copy->message;
    if (copy->fate == FATE_GONE) {
        return "is back from the dead";
    }
    if (found.state != NIXIE_SCHEDULED && message->scheduled_wall_ms > model.latest_wall_ms) {
        return "came before its time";
    }
    if (found.redrive_count < known.redrive_count) {
        return "lost count of its redrives";
    }
    const bool same_life =
        found.entity == known.entity && found.redrive_count == known.redrive_count;
    const bool same_number = same_life && found.sequence_number == known.sequence_number;
    if (same_number && found.place == known.place && found.cause == known.cause) {
        return explain_change(copy, found);
    }
    const struct walk walk = walk_from(copy, at_rest, found.redrive_count > known.redrive_count);
    if ((walk.causes[found.entity][found.place] & 1U << found.cause) == 0) {
        return "made a move that no rule allows";
    }
    if (same_number) {
        return explain_change(copy, found);
    }
    const bool was_numbered = known.sequence_number != 0 && known.state != NIXIE_SCHEDULED;
    if (same_life && was_numbered && (walk.entered & 1U << found.entity) == 0) {
        return "changed its sequence number";
    }
    return NULL;
}
