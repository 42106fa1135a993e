#!/usr/bin/env escript
%% Stands between the node and the simulated MRFP, on loopback. Erlang's megaco
%% decodes every message, and writes those of the MRFP again in its own way.
%% Arguments: the codec, and the ports of the relay, the node and the MRFP.
-mode(compile).

main([Codec | Ports]) ->
    [Own, Node, MRFP] = [list_to_integer(Port) || Port <- Ports],
    {ok, Socket} = gen_udp:open(Own, [binary, {ip, {127, 0, 0, 1}}]),
    Encoder = list_to_atom(Codec),
    {ok, Sample} = Encoder:decode_message([], dynamic, <<"!/2 a P=1{C=1{S=a}}">>),
    {ok, _} = Encoder:encode_message([], 2, Sample), % loads the modules
    io:format("ready~n"),
    relay(Socket, Encoder, Node, MRFP).

relay(Socket, Encoder, Node, MRFP) ->
    receive
        {udp, Socket, Host, From, Text} ->
            case {Encoder:decode_message([], dynamic, Text), From} of
                {{ok, Message}, Node} ->
                    io:format("decoded ~0p~n", [Message]),
                    gen_udp:send(Socket, Host, MRFP, Text);
                {{ok, Message}, MRFP} ->
                    {ok, Written} = Encoder:encode_message([], 2, Message),
                    io:format("wrote ~s~n", [Written]),
                    gen_udp:send(Socket, Host, Node, Written);
                {Fault, _} ->
                    io:format("FAULT ~0p in ~s~n", [Fault, Text])
            end,
            relay(Socket, Encoder, Node, MRFP)
    after 120000 -> ok
    end.
