#include "source/record_topics.h"

#include "base/pump.h"

void ka_record_topics_choose(ka_record_topics *topics, void *socket,
                             bool (*wants)(const void *context, uint32_t index), const void *context)
{
    ka_socket_set(socket, ZMQ_SNDHWM, 0); /* or ZeroMQ drops the subscriptions after the first thousand */
    /* The new come before the old go, so that no record falls between them. */
    if (!wants && !topics->all)
        zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "", 0);
    for (uint32_t index = 0; index < KA_MAX_DASTARD_CHANNELS; index++) {
        bool wanted = wants && wants(context, index);
        if (wanted != topics->indices[index])
            zmq_setsockopt(socket, wanted ? ZMQ_SUBSCRIBE : ZMQ_UNSUBSCRIBE, &(uint16_t){(uint16_t)index},
                           sizeof(uint16_t));
        topics->indices[index] = wanted;
    }
    if (wants && topics->all)
        zmq_setsockopt(socket, ZMQ_UNSUBSCRIBE, "", 0);
    topics->all = !wants;
}
